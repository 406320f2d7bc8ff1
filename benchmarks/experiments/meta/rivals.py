"""Short rivals of the network, on the seen families of meta-v2. Each is told its family.

Usage: python rivals.py [PLATFORM]

They are fitted and tuned on markets that training may use.
"""

import sys
from functools import cache, partial

import numpy as np
from scipy.special import expit, logit
from tuning import SIZES, TRAINING_MARKET_SEED, tuned

from partinfo_agents import Buyer
from partinfo_agents.baselines.ridge_prior import Prior, RidgePrior
from partinfo_bench import compare
from partinfo_bench.suite.meta_v2 import META_V2
from partinfo_gym import draw_episodes

TRAINING_MARKETS = 4096


@cache
def training_markets(family):
    return draw_episodes(
        TRAINING_MARKETS, seed=10**6, family=family, market_seed=TRAINING_MARKET_SEED, horizon=200
    )


class OneLimit(Buyer):
    """It reads no value. Its limit is the mean value over all training markets, which is best."""

    def __init__(self, env, seed, means):
        super().__init__(env, seed)
        self.means = means

    def limit(self, offer):
        return self.means[offer.mask]


def without_values(family, by_mask):
    episodes = training_markets(family)
    means = episodes.mean_values.mean(axis=0, dtype=float)
    if not by_mask:
        means[:] = episodes.mean_value.mean(dtype=float)
    return partial(OneLimit, means=means)


class TunedFormula(RidgePrior):
    def __init__(self, env, seed, **prior):
        super().__init__(env, seed)
        self.tuned_prior = Prior(**prior)

    def prior(self):
        return self.tuned_prior


def tuned_formula(family):
    values = training_markets(family).value
    largest = 4.0 if np.isin(values, (0, 1)).all() else 30.0
    logits = logit(values.astype(float)).clip(-largest, largest)
    choices = {
        "shift": [logits.mean()],
        "steepness": logits.std() * np.array([1, 0.6]),
        "largest": [largest],
        "noise": [1.0, 0.3, 4.0, 12.0],
        "bonus": [0.1, 0.0, 0.25],
    }
    return partial(TunedFormula, **tuned(TunedFormula, family, choices, SIZES | {"episodes": 60}))


class Kalman(Buyer):
    """A market's regression on the features and its masks' means are taken to be jointly normal.

    The training markets give that distribution. Exact values are regressed as logits.
    """

    def __init__(self, env, seed, centre, covariance, noise, has_logits):
        super().__init__(env, seed)
        self.state = centre.copy()
        self.covariance = covariance.copy()
        self.noise = noise
        self.has_logits = has_logits

    def limit(self, offer):
        mean = self.state[self.setting.dim + 1 + offer.mask]
        return expit(mean) if self.has_logits else mean

    def update(self, offer, outcome):
        if not outcome.bought:
            return
        row = np.append(outcome.x, 1)
        spread = row @ self.covariance[: len(row)]
        gain = spread / (spread[: len(row)] @ row + self.noise)
        self.state += gain * (linked(outcome.value, self.has_logits) - self.state[: len(row)] @ row)
        self.covariance -= np.outer(gain, spread)


def linked(values, has_logits):
    return logit(np.clip(values, 1e-6, 1 - 1e-6)) if has_logits else values


def fitted_estimator(family):
    episodes = training_markets(family)
    has_logits = not np.isin(episodes.value, (0, 1)).all()
    rows = np.dstack([episodes.x, np.ones_like(episodes.value)]).astype(float)
    targets = linked(episodes.value.astype(float), has_logits)[..., None]
    slopes = np.linalg.pinv(rows) @ targets
    states = np.hstack([slopes[..., 0], linked(episodes.mean_values.astype(float), has_logits)])
    buyer = partial(
        Kalman, centre=states.mean(axis=0), covariance=np.cov(states.T), has_logits=has_logits
    )
    noise = np.var(targets - rows @ slopes)
    return partial(buyer, **tuned(buyer, family, {"noise": noise * np.array([1, 0.5, 2, 4])}))


if __name__ == "__main__":
    for name in META_V2.on(["seen"]):
        family = f"meta-v2/{name}" + "".join(f"@{platform}" for platform in sys.argv[1:])
        rivals = {
            "one limit": without_values(family, by_mask=False),
            "a limit for each mask": without_values(family, by_mask=True),
            "the formula, tuned": tuned_formula(family),
            "a fitted estimator": fitted_estimator(family),
        }
        for row in compare(
            rivals, family=family, seeds=META_V2.seeds, workers=0, **SIZES
        ).summary():
            print(
                f"{name}, {row['agent']}: {row['mean']:.3f} ± {row['half_width']:.3f}", flush=True
            )
