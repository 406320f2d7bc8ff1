"""Version 1 of the suite across markets. Each market gets a new copy of the agent."""

from partinfo_bench.suite.scenarios import SEEDS, Suite, SuiteScenario

_MARKETS = 100
_ROUNDS = 200
#: Every family has 4 bits and 10 features, so that one network can play them all.
_NEW_MARKETS = {"resample_market": True, "horizon": _ROUNDS, "episodes": _MARKETS}
_DEAR_PRICES = {"prices": {"name": "uniform", "low": 0.5, "high": 0.7}}
_RARE_VALUES = {
    "valuation": {"name": "sigmoid", "steepness": 6, "shift": -7},
    "prices": {"name": "uniform", "high": 0.3},
}
_SCENARIOS = {
    "default family": SuiteScenario("seen", "learn 16 means from few purchases", _NEW_MARKETS),
    "dear prices": SuiteScenario(
        "seen", "pay to explore when no offer is cheap", _NEW_MARKETS | _DEAR_PRICES
    ),
    "rare high values": SuiteScenario(
        "seen", "find the one item in seven that has value", _NEW_MARKETS | _RARE_VALUES
    ),
    "bumpy values": SuiteScenario(
        "unseen", "cope with values that are not monotone", _NEW_MARKETS | {"valuation": "bumps"}
    ),
    "skewed items": SuiteScenario(
        "unseen", "cope with items that are not uniform", _NEW_MARKETS | {"items": "exponential"}
    ),
    "uneven masks": SuiteScenario(
        "unseen",
        "cope with hyperplanes that miss the centre",
        _NEW_MARKETS | {"mask": "simhash-uncentred"},
    ),
}
_PLAYERS = (
    "random",
    "never",
    "oracle",
    "blind",
    "exp4vc",
    "lipschitz",
    "etc",
    "etc-doubling",
    "constant",
    "greedy",
    "bits-greedy",
    "thompson",
    "logistic-x",
    "vw",
    "geometric",
    "auto",
    "pretrained",
)
META_V1 = Suite(
    name="meta-v1",
    scenarios=_SCENARIOS,
    seeds=SEEDS,
    players=dict.fromkeys(_PLAYERS, ("seen", "unseen")),
    tracks={"seen": "seen families", "unseen": "unseen families"},
    each_seed=f"the same {_MARKETS} new markets, for {_ROUNDS} rounds each. A regret is per market",
)
