"""The simplest rivals of `pretrained`, each tuned for one seen family and then played on it.

Usage: python rivals.py

They are tuned on the markets that training may use. Each is told its family, as the network is not.
"""

import itertools

import numpy as np
from scipy import special
from train import TRAINING_MARKET_SEED

from partinfo_agents import Buyer
from partinfo_bench import compare
from partinfo_bench.suite.meta_v1 import META_V1

TUNING_MARKETS = 150
#: The search multiplies each option by each of these in turn, for as long as that helps.
FACTORS = (2, 1 / 2, 1.3, 1 / 1.3, 1.1, 1 / 1.1)


class FixedLimit(Buyer):
    """It reads no value."""

    def __init__(self, env, seed, amount):
        super().__init__(env, seed)
        self.amount = amount

    def limit(self, offer):
        return self.amount


class Regressions(Buyer):
    """The regressions that the network is shown, with a formula in the network's place.

    It fits each bit and the value's logit to the item. A bit then moves the logit by the inner
    product of those two fits.
    """

    def __init__(self, env, seed, level, slope, bonus, ridge):
        super().__init__(env, seed)
        self.level = level
        self.slope = slope
        self.bonus = bonus
        self.purchases = 0
        size = self.setting.dim + 1
        self.squares = ridge * np.eye(size)
        self.products = np.zeros((size, self.setting.bits + 1))
        self.intercept = 0.0
        self.effects = np.zeros(self.setting.bits)

    def limit(self, offer):
        signs = 2 * np.array(offer.bits) - 1
        logit = self.level * self.intercept + self.slope * signs @ self.effects
        return special.expit(logit + self.bonus / np.sqrt(self.purchases + 1))

    def update(self, offer, outcome):
        if not outcome.bought:
            return
        row = np.append(np.sqrt(12) * (outcome.x - 0.5), 1)
        logit = special.logit(np.clip(outcome.value, 1e-6, 1 - 1e-6))
        self.purchases += 1
        self.squares += np.outer(row, row)
        self.products += np.outer(row, np.append(2 * np.array(offer.bits) - 1, logit))
        fits = np.linalg.solve(self.squares, self.products)
        self.intercept = fits[-1, -1]
        self.effects = fits[:-1, :-1].T @ fits[:-1, -1]


#: Each rival, and the options that its search starts from.
RIVALS = {
    "fixed limit": (FixedLimit, {"amount": 0.3}),
    "regressions": (Regressions, {"level": 0.3, "slope": 0.4, "bonus": 0.5, "ridge": 1.0}),
}


def with_options(rival, options):
    return lambda env, seed: rival(env, seed, **options)


def training_regret(rival, options, family):
    (run,) = compare(
        [with_options(rival, options)],
        family,
        seeds=[1000],
        workers=0,
        market_seed=TRAINING_MARKET_SEED,
        episodes=TUNING_MARKETS,
    )
    return run["regret"]


def tuned(rival, options, family):
    least = training_regret(rival, options, family)
    for factor, name in itertools.product(FACTORS, options):
        while True:
            changed = options | {name: options[name] * factor}
            regret = training_regret(rival, changed, family)
            if regret >= least:
                break
            least = regret
            options = changed
    return options


if __name__ == "__main__":
    for family in META_V1.on(["seen"]):
        agents = {"pretrained": "pretrained"}
        for label, (rival, start) in RIVALS.items():
            options = tuned(rival, start, family)
            print(family, label, {name: round(one, 3) for name, one in options.items()})
            agents[label] = with_options(rival, options)
        for row in compare(agents, family, seeds=META_V1.seeds).summary():
            print(
                f"{family}, {row['agent']}: {row['mean']:.2f} ± {row['half_width']:.2f}, "
                f"which is {row['difference']:.2f} above the best",
                flush=True,
            )
