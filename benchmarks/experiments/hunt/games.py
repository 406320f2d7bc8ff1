"""The hunt's random games. A game's number is the seed of all that is in it."""

import itertools
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from partinfo_bench.suite.scenarios import RAND_TABLE
from partinfo_gym import Market
from partinfo_gym.regret.scorer import why_no_regret
from partinfo_gym.tables.market import TableMarket
from partinfo_gym.tables.table import Table

ROUNDS = 20_000
EPISODES_WITH_A_BUDGET = 10
VALUATIONS = {
    "sigmoid": "sigmoid",
    "steep": {"name": "sigmoid", "steepness": 12},
    "small": {"name": "sigmoid", "steepness": 1, "shift": -4},
    "linear": "linear",
    "bumps": "bumps",
    "conversion": {"name": "conversion", "rate": 0.2},
}
MECHANISMS = {
    "posted price": {},
    "second price": {"auction": "second-price"},
    "first price": {"auction": "first-price"},
    "second price, informed": {"auction": "second-price", "rivals": "informed"},
    "first price, informed": {"auction": "first-price", "rivals": "informed"},
}
CHANCES_OF_MECHANISMS = [0.4, 0.25, 0.2, 0.1, 0.05]
BUILT_IN_SELLERS = ["uniform", "by-mask", "near-mean", "drift", "switch", "adaptive", "hunter"]


class Game(NamedTuple):
    number: int
    market: str
    seller: str
    rules: str
    env: gym.Env
    episodes: int

    @property
    def has_a_proof(self):
        return self.rules in ("posted price", "second price")


def pick(rng, choices):
    choices = list(choices)
    return choices[rng.integers(len(choices))]


def synthetic_market(rng):
    valuation = pick(rng, VALUATIONS)
    settings = {
        "dim": pick(rng, [1, 2, 3, 5, 10]),
        "bits": pick(rng, [1, 2, 3, 4, 6]),
        "mask": pick(rng, ["simhash", "simhash", "simhash-uncentred", "voronoi"]),
        "items": pick(rng, ["uniform", "uniform", "exponential"]),
        "max_value": pick(rng, [1, 1, 50]),
        "epsilon": pick(rng, [None, None, None, 3]),
    }
    seed = int(rng.integers(2**32))
    market = Market.generate(market_seed=seed, valuation=VALUATIONS[valuation], **settings)
    return market, f"{valuation}, {settings['mask']}, d={settings['dim']}, n={market.n_masks}"


def table_market(rng):
    """The RAND table, or one whose values belong to clusters that no model of ours expects."""
    if rng.random() < 0.3:
        name = "RAND table"
        with np.load(RAND_TABLE) as arrays:
            table = Table(arrays["values"], "value", list(arrays["features"]))
    else:
        name = "clustered table"
        features = rng.random((3, 4000))
        centres = rng.random((pick(rng, [2, 4, 12]), 3, 1))
        clusters = np.square(features - centres).sum(axis=1).argmin(axis=0)
        means = rng.permutation(np.geomspace(0.02, 0.85, len(centres)))[clusters]
        values = rng.random(len(means)) < means if rng.random() < 0.5 else means
        table = Table(values.astype(float), "value", list(features))
    market = TableMarket(table, bits=pick(rng, [1, 2, 4]), market_seed=int(rng.integers(2**32)))
    return market, f"{name}, n={market.n_masks}"


def between(low, high):
    return {"name": "uniform", "low": low, "high": high}


def by_mask(market, price_of):
    """`price_of(mean, is_good)` gives a mask's seller. Amounts are shares of the price scale."""
    means = market.expected_value(np.arange(market.n_masks)) / market.price_scale
    means = np.minimum(means, 1).tolist()
    return {"name": "by-mask", "parts": [price_of(mean, mean >= max(means) / 2) for mean in means]}


def gives_away(market, rng):
    def price_of(mean, is_good):
        return between(0.8 * mean, 0.9 * mean) if is_good else between(0, 0.05)

    return by_mask(market, price_of)


def waits(market, rng):
    """The good masks are too dear at first, and later a bargain."""
    at = pick(rng, [0.015, 0.1, 0.5])

    def price_of(mean, is_good):
        if not is_good:
            return between(0, 0.05)
        late = between(0.6 * mean, 0.7 * mean)
        return {"name": "switch", "early": between(0.99, 1), "late": late, "at": at}

    return by_mask(market, price_of)


def undercuts(market, rng):
    return by_mask(market, lambda mean, is_good: between(0.85 * mean, 0.95 * mean))


def asks_one_dear_price(market, rng):
    """Only the best mask is worth it."""
    best = min(market.expected_value(np.arange(market.n_masks)).max() / market.price_scale, 1)
    return between(0.8 * best, 0.9 * best)


OWN_SELLERS = {
    "gives away": gives_away,
    "waits": waits,
    "undercuts": undercuts,
    "one dear price": asks_one_dear_price,
}


def draw(number):
    """Games in which regret is not defined are drawn again."""
    for attempt in itertools.count():
        rng = np.random.default_rng([number, attempt])
        market, market_name = table_market(rng) if rng.random() < 0.2 else synthetic_market(rng)
        seller = pick(rng, [*BUILT_IN_SELLERS, *OWN_SELLERS, "gives away", "hunter"])
        prices = OWN_SELLERS[seller](market, rng) if seller in OWN_SELLERS else seller
        rules = str(rng.choice(list(MECHANISMS), p=CHANCES_OF_MECHANISMS))
        settings = {"horizon": ROUNDS, **MECHANISMS[rules]}
        if "rivals" in settings and seller in ("adaptive", "hunter"):
            continue
        if rng.random() < 0.2:
            rules += ", budget"
            settings |= {"budget": "default", "horizon": ROUNDS // EPISODES_WITH_A_BUDGET}
        if rng.random() < 0.2:
            rules += ", reports"
            settings["reports"] = "default"
        env = gym.make("PartiallyInformedAuction-v0", market=market, prices=prices, **settings)
        if not why_no_regret(env.unwrapped.game):
            return Game(number, market_name, seller, rules, env, ROUNDS // settings["horizon"])
