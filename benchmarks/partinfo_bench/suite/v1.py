"""Version 1 of the suite."""

from partinfo_bench.suite.scenarios import RAND_TABLE, Suite, SuiteScenario

_SCENARIOS = {
    "basics": SuiteScenario("posted", "learn 16 means", {}),
    "many masks": SuiteScenario("posted", "share evidence between 4,096 masks", {"bits": 12}),
    "rare values": SuiteScenario(
        "posted", "learn from a 2% conversion rate", {"valuation": "conversion"}
    ),
    "ill-fitting model": SuiteScenario(
        "posted", "cope with values that are far from monotone", {"valuation": "bumps", "bits": 8}
    ),
    "exploration": SuiteScenario(
        "posted", "keep trying when no offer is a bargain", {"prices": "near-mean"}
    ),
    "drift": SuiteScenario("posted", "value masks while the prices move", {"prices": "drift"}),
    "index mask": SuiteScenario(
        "posted", "learn 64 masks that have no bits", {"mask": "voronoi", "bits": 6}
    ),
    "uncentred hash": SuiteScenario(
        "posted", "handle the paper's very uneven cohorts", {"mask": "simhash-uncentred", "bits": 8}
    ),
    "real table": SuiteScenario(
        "posted",
        "handle real, heavy-tailed values",
        {"table": str(RAND_TABLE), "value": "mdvis", "bits": 6},
    ),
    "strategic seller": SuiteScenario(
        "posted", "talk a reacting seller down", {"prices": "adaptive"}
    ),
    "budget": SuiteScenario(
        "budget", "pace its spending", {"budget": "default", "horizon": 1000, "episodes": 20}
    ),
    "first price": SuiteScenario(
        "bids", "learn how far to shade its bids", {"auction": "first-price", "prices": "lognormal"}
    ),
    "winner's curse": SuiteScenario(
        "bids",
        "bid against a rival who sees the item",
        {"auction": "second-price", "rivals": "informed"},
    ),
}
_POSTED_PRICES = ("posted", "budget")
_ALL = (*_POSTED_PRICES, "bids")
_PLAYERS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("random", "always", "never", "blind", "oracle", "etc", "etc-doubling"), _ALL),
    **dict.fromkeys(("exp4vc", "lipschitz"), _POSTED_PRICES),
    **dict.fromkeys(("greedy", "bits-greedy", "thompson"), _ALL),
    **dict.fromkeys(("ucbid", "shading"), ("bids",)),
    **dict.fromkeys(("geometric", "pooled", "optimistic", "adaptive-simhash", "bid-curve"), _ALL),
    **dict.fromkeys(("dual-descent", "paced", "dqn-budget", "ppo-budget"), ("budget",)),
    "vw": _POSTED_PRICES,
    **dict.fromkeys(("dqn-bids", "ppo-bids"), ("bids",)),
    **dict.fromkeys(("dqn-shallow", "dqn-tuned", "ppo-quick", "ppo-tuned"), _ALL),
    **dict.fromkeys(("ppo", "dqn", "a2c"), _ALL),
}
V1 = Suite(
    name="v1",
    scenarios=_SCENARIOS,
    seeds=[0, 1, 2, 3, 4],
    players=_PLAYERS,
    tracks={"posted": "posted price", "budget": "budget", "bids": "bids"},
    successor="v2",
)
