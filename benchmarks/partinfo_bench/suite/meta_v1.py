"""Version 1 of the suite across markets. Each market gets a new copy of the agent."""

from partinfo_bench.suite.scenarios import SEEDS, Suite, SuiteScenario
from partinfo_gym.game.named_families import META_V1_FAMILIES

_MARKETS = 100
_ROUNDS = 200
NEW_MARKETS = {"resample_market": True, "horizon": _ROUNDS, "episodes": _MARKETS}
_ABILITIES = {
    "default family": "learn 16 means from few purchases",
    "dear prices": "pay to explore when no offer is cheap",
    "rare high values": "find the one item in seven that has value",
    "bumpy values": "cope with values that are not monotone",
    "skewed items": "cope with items that are not uniform",
    "uneven masks": "cope with hyperplanes that miss the centre",
}
_SCENARIOS = {
    name: SuiteScenario(track, _ABILITIES[name], NEW_MARKETS | settings)
    for track, families in META_V1_FAMILIES.items()
    for name, settings in families.items()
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
    "report-ridge",
    "ridge-prior",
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
    trained=("in-context",),
)
