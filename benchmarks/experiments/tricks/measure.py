"""How near the rules that never read a value come to the best learner, on suite v2.

Usage: python measure.py
"""

import numpy as np

from partinfo_agents import Buyer
from partinfo_bench.report.grid import Grid
from partinfo_bench.runs.entrants import ObjectEntrant
from partinfo_bench.runs.runner import Run, execute
from partinfo_bench.suite import reference
from partinfo_bench.suite.scores import orders_below, regrets_by_agent, select, standings
from partinfo_bench.suite.trial import knowing_references
from partinfo_bench.suite.v2 import V2
from partinfo_gym import describe

#: As shares of H.
LIMITS = (0, 0.005, 0.015, 0.03, *np.arange(1, 21) / 20)
BIDS = (0, 0.005, 0.1, 0.2, 0.25, 0.3, 0.4, 0.5)
QUANTILES = np.arange(1, 10) / 10
#: A quantile of the past prices is taken afresh after this many rounds.
BLOCK = 250


def offers_of(scenario, market, seed):
    """The masks and the prices of a run."""
    env = scenario.env(market).unwrapped
    setting = describe(env)
    obs, _ = env.reset(seed=seed)
    masks = []
    prices = []
    for _ in range(scenario.rounds):
        offer = setting.read(obs)
        masks.append(offer.mask)
        prices.append(offer.price)
        obs = env.step(0)[0]
    return np.array(masks), np.array(prices)


def dearest_so_far(masks, prices):
    """For each round, the highest earlier price of its mask."""
    dearest = np.zeros(len(prices))
    for mask in np.unique(masks):
        rounds = np.flatnonzero(masks == mask)
        dearest[rounds[1:]] = np.maximum.accumulate(prices[rounds])[:-1]
    return dearest


def posted_regrets(scenario, seed):
    """With no budget, a purchase changes no later offer, so one rollout serves every rule."""
    market = scenario.market(seed)
    masks, prices = offers_of(scenario, market, seed)
    limits = {f"limit {share:g}": share * market.max_value for share in LIMITS}
    past = [np.quantile(prices[: max(t, 1)], QUANTILES) for t in range(0, len(prices), BLOCK)]
    for quantile, own in zip(QUANTILES, np.transpose(past), strict=True):
        limits[f"price quantile {quantile:g}"] = own.repeat(BLOCK)[: len(prices)]
    limits["the mask's dearest price"] = np.nextafter(dearest_so_far(masks, prices), 0)
    gains = market.oracle.means(masks) - prices
    best = gains.clip(0).sum()
    return {rule: best - gains[prices <= limit].sum() for rule, limit in limits.items()}


class Fixed(Buyer):
    """One limit or bid."""

    def __init__(self, env, seed=None, share=0.0):
        super().__init__(env, seed)
        self.amount = share * self.setting.max_value

    def limit(self, offer):
        return self.amount


class Pacing(Fixed):
    """Spends a budget evenly, and so settles on a quantile of the prices."""

    def update(self, offer, outcome):
        allowance = offer.money_left / (offer.rounds_left + 1)
        self.amount = max(self.amount + 0.02 * (allowance - outcome.paid), 0.0)


class Copycat(Fixed):
    """Bids a multiple of the rival bids that it has seen, since an informed rival leaks values."""

    def __init__(self, env, seed=None, share=1.0):
        super().__init__(env, seed, share)
        # Each mask starts from one imaginary bid of half the top value.
        self.totals = np.full(self.setting.n_masks, 0.5)
        self.counts = np.ones(self.setting.n_masks)

    def limit(self, offer):
        return self.amount * (self.totals[offer.mask] / self.counts[offer.mask])

    def update(self, offer, outcome):
        if outcome.rival_bid is not None:
            self.totals[offer.mask] += outcome.rival_bid / self.setting.max_value
            self.counts[offer.mask] += 1


def played_regrets(scenario, seed):
    """Under a budget or in an auction, each rule plays the env itself."""
    word = "bid" if "auction" in scenario.settings else "limit"
    rules = {f"{word} {share:g}": (Fixed, {"share": share}) for share in BIDS}
    if "budget" in scenario.settings:
        rules["even spending"] = (Pacing, {"share": 0.25})
    if "rivals" in scenario.settings:
        for multiple in (1.8, 2, 2.2, 2.6):
            rules[f"{multiple:g} × the rival's bids"] = (Copycat, {"share": multiple})
    market = scenario.market(seed)
    regrets = {}
    for rule, (agent, options) in rules.items():
        run = Run(scenario, ObjectEntrant.of(rule, agent, options), seed, evaluates=False)
        regrets[rule] = execute(run, market)["regret"]
    return regrets


def regrets_of_rules(scenario, seed):
    if "auction" in scenario.settings or "budget" in scenario.settings:
        return played_regrets(scenario, seed)
    return posted_regrets(scenario, seed)


def scores(name, seeds=V2.seeds):
    """The best rule and its score, then the best learner and its score, on these seeds."""
    records = reference.load(V2)
    (scenario,) = V2.load([name])
    places = [V2.seeds.index(seed) for seed in seeds]
    shipped = {agent: own[places] for agent, own in regrets_by_agent(V2, records, name).items()}
    by_seed = [regrets_of_rules(scenario, seed) for seed in seeds]

    def score(regrets):
        return orders_below(np.array(regrets), shipped["random"]).mean()

    rules = {rule: score([one[rule] for one in by_seed]) for rule in by_seed[0]}
    rule = max(rules, key=rules.get)
    learner = select(standings(V2, records, knowing_references(V2)), scenario=name)[0]["agent"]
    return rule, rules[rule], learner, score(shipped[learner])


if __name__ == "__main__":
    cells = []
    for name in V2.scenarios:
        rule, low, learner, high = scores(name)
        cells.append([name, rule, f"{low:.2f}", f"{high:.2f}", f"{high - low:.2f}"])
    header = ["scenario", "best rule", "its score", "best learner's score", "gap"]
    print(Grid("Rules that never read a value", header, cells, name_columns=2).markdown())
