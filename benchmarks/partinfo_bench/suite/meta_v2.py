"""Version 2 of the suite across markets, whose markets share what only training can find."""

from partinfo_bench.suite.meta_v1 import META_V1, NEW_MARKETS
from partinfo_bench.suite.scenarios import SEEDS, Suite, SuiteScenario
from partinfo_gym.game.named_families import META_V2_FAMILIES

_ABILITIES = {
    "smooth values": "tell a campaign's mix of tastes from a few values",
    "conversions": "do that from values of 0 or 1",
    "real people": "do that among real people, in very uneven cohorts",
    "another mask": "notice that the masks mean something else",
    "a new taste": "cope with a taste that no training market had",
    "other people": "cope with people who are not those of training",
}
_SCENARIOS = {
    name: SuiteScenario(track, _ABILITIES[name], NEW_MARKETS | {"family": f"meta-v2/{name}"})
    for track, families in META_V2_FAMILIES.items()
    for name in families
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
    "greedy",
    "bits-greedy",
    "thompson",
    "report-ridge",
    "ridge-prior",
    "logistic-x",
    "geometric",
    "auto",
)
META_V2 = Suite(
    name="meta-v2",
    scenarios=_SCENARIOS,
    seeds=SEEDS,
    players=dict.fromkeys(_PLAYERS, ("seen", "unseen")),
    tracks=META_V1.tracks,
    each_seed=META_V1.each_seed,
    trained=META_V1.trained,
)
