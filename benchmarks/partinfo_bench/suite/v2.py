"""Version 2 of the suite. On every scenario, an agent must learn values to score well."""

from partinfo_bench.suite.scenarios import RAND_TABLE, SEEDS, Suite, SuiteScenario

_FIRST_PRICE = {"auction": "first-price", "prices": "lognormal", "bits": 6}
_EPISODES_WITH_A_BUDGET = {"budget": "default", "horizon": 1000, "episodes": 20}
_SCENARIOS = {
    "basics": SuiteScenario("posted", "learn 16 means", {}),
    "many masks": SuiteScenario("posted", "share evidence between 4,096 masks", {"bits": 12}),
    "wide items": SuiteScenario(
        "posted", "learn when items have 50 features", {"dim": 50, "bits": 12}
    ),
    "rare values": SuiteScenario(
        "posted",
        "learn from a 2% conversion rate",
        {"valuation": {"name": "conversion", "steepness": 2}, "bits": 6},
    ),
    "ill-fitting model": SuiteScenario(
        "posted", "cope with values that are far from monotone", {"valuation": "bumps", "bits": 8}
    ),
    "exploration": SuiteScenario(
        "posted",
        "keep trying when most offers are too dear",
        {"prices": {"name": "uniform", "low": 0.6, "high": 0.7}, "bits": 6},
    ),
    "drift": SuiteScenario("posted", "value masks while the prices move", {"prices": "drift"}),
    "index mask": SuiteScenario(
        "posted", "learn 64 masks that have no bits", {"mask": "voronoi", "bits": 6}
    ),
    "real table": SuiteScenario(
        "posted",
        "handle real, heavy-tailed values",
        {"table": str(RAND_TABLE), "value": "mdvis", "bits": 6},
    ),
    "budget": SuiteScenario("budget", "pace its spending", _EPISODES_WITH_A_BUDGET | {"bits": 6}),
    "first price": SuiteScenario("bids", "learn how far to shade its bids", _FIRST_PRICE),
    "winner's curse": SuiteScenario(
        "bids",
        "bid against a rival who sees the item",
        {"auction": "second-price", "rivals": "informed", "bits": 6},
    ),
    "first price with a budget": SuiteScenario(
        "bids", "shade its bids and pace them", _FIRST_PRICE | _EPISODES_WITH_A_BUDGET
    ),
    "private reports": SuiteScenario(
        "reports", "learn from late, noisy sums", {"reports": "default", "bits": 6}
    ),
}
_POSTED_PRICES = ("posted", "budget")
_VALUES_SEEN = (*_POSTED_PRICES, "bids")
_ALL = (*_VALUES_SEEN, "reports")
_PLAYERS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("random", "blind", "oracle", "auto"), _ALL),
    **dict.fromkeys(("etc", "etc-doubling"), _VALUES_SEEN),
    **dict.fromkeys(("exp4vc", "lipschitz"), _POSTED_PRICES),
    **dict.fromkeys(("constant", "greedy", "bits-greedy"), _VALUES_SEEN),
    **dict.fromkeys(("thompson", "logistic-x", "geometric"), ("posted",)),
    **dict.fromkeys(("dual-descent", "paced"), ("budget",)),
    **dict.fromkeys(("ucbid", "shading", "ridge-bids", "bid-curve"), ("bids",)),
    **dict.fromkeys(("report-ratio", "report-ridge", "report-pooled"), ("reports",)),
    "vw": _POSTED_PRICES,
    **dict.fromkeys(("dqn-shallow", "ppo-quick"), ("posted",)),
    **dict.fromkeys(("dqn-budget", "ppo-budget"), ("budget",)),
    **dict.fromkeys(("dqn-bids", "ppo-bids"), ("bids",)),
    **dict.fromkeys(("dqn-reports", "ppo-reports"), ("reports",)),
    **dict.fromkeys(("ppo", "dqn"), _ALL),
}
V2 = Suite(
    name="v2",
    scenarios=_SCENARIOS,
    seeds=SEEDS,
    players=_PLAYERS,
    tracks={"posted": "posted price", "budget": "budget", "bids": "bids", "reports": "reports"},
    ships_oracles=True,
)
