"""The types of what runs return and store. Each is a plain dict, and is JSON as it stands.

Python 3.10 has no `NotRequired`, so keys that may be absent sit in a base with `total=False`.
"""

from __future__ import annotations

from typing import Any, TypedDict, final


class CostlyMask(TypedDict):
    """One of the masks that caused the most regret in a run."""

    mask: int
    regret: float
    #: The mask's mean value.
    worth: float
    #: The best limit or bid. This and `pays` are None if the mask was not offered late in the run.
    best: float | None
    #: The two prices between which the agent's own limit lies. An open end is None.
    pays: list[float | None] | None


class Purchases(TypedDict):
    """What a run really bought. A conversion is a win whose value is above zero."""

    # Over training seeds these two are means, and so may be fractions.
    wins: float
    conversions: float
    value: float
    spend: float


class _OccasionalTotals(TypedDict, total=False):
    # On an auction log, and on any table in file order.
    purchases: Purchases
    # Where regret is defined.
    oracle_curve: list[float]
    regret_parts: dict[str, float]
    costly_masks: list[CostlyMask]
    # Where it is not.
    utility_curve: list[float]
    # With more than one.
    episodes: int
    # Under `resample_market`, where regrets, utilities and curves are means per market.
    markets: int
    regret_by_market: list[float]
    # Under a budget. `spend` is the share of it that was gone by each of `spend_rounds`.
    budget: float
    spend_rounds: list[int]
    spend: list[float]
    # In an auction. Each list has an entry for each of `masks`, which are the commonest.
    masks: list[int]
    bids: list[float]
    means: list[float]
    oracle_bids: list[float]
    bid_error: float
    # Against a seller that reacts.
    policy_regret: float
    policy_curve: list[float]
    # In place of those, where there is no policy regret. One such market of many is enough.
    seller_reacts: bool
    # For a user's agent: whether it read the market, and the digests of files that it imported.
    knows_distribution: bool
    computed_imports: dict[str, str]
    # If its process died in the final evaluation. A sweep then plays it again.
    is_cut_short: bool
    # For an agent that was trained several times. The other keys then hold the means of these.
    by_training_seed: list[Measures]


class Totals(_OccasionalTotals):
    """What a run's rounds came to. Against some rivals, all that needs an oracle is None."""

    horizon: int
    regret: float | None
    utility: float
    oracle_utility: float | None
    utility_share: float | None
    final_regret_per_round: float | None
    oracle_error: float
    seconds: float
    #: The checkpoints, at which every curve has its points.
    rounds: list[int]
    curve: list[float] | None


class _Finished(Totals):
    warnings: list[str]
    #: Of Python and the libraries.
    versions: dict[str, str]


# The three outcomes are final, so that a type checker tells them apart by `"error" in outcome`.
@final
class Measures(_Finished):
    """The outcome of a run that finished."""


@final
class Failure(TypedDict):
    """The outcome of a run that raised an exception, or whose process died."""

    #: Usually a traceback.
    error: str


@final
class Skip(TypedDict):
    """The outcome of a run whose agent does not play the scenario."""

    #: The reason.
    skipped: str


class _Revised(TypedDict, total=False):
    #: Releases before 0.3.0 stored none.
    revision: list[int]


class Configuration(_Revised):
    """Everything that determines a run's numbers, and the release. Labels do not."""

    release: str
    env: str
    settings: dict[str, Any]
    agent: str
    options: dict[str, Any]
    #: A digest of each module of a user's agent, or None for a built-in one.
    source: dict[str, str] | None
    seed: int


class StoredRun(_Finished):
    """The content of `runs/KEY.json`. It has no labels, since several may share one run."""

    configuration: Configuration


class Listing(TypedDict):
    """A run's entry in `sweep.json`."""

    scenario: str
    agent: str
    seed: int
    key: str


class Result(Listing, StoredRun):
    """A finished run, with its labels."""


class PurchaseColumns(TypedDict, total=False):
    """Only a run on an auction log, or in file order, has these."""

    wins: float
    value: float
    spend: float
    #: None if nothing converted.
    cost_per_conversion: float | None


class RunRow(PurchaseColumns):
    """One run, as `compare` returns it and as `results.csv` holds it.

    A row also has a key for each of the scenario's settings and the agent's options, such as
    "env.bits". Those differ from row to row, so typed code reads them as `row.get("env.bits")`.
    """

    scenario: str
    agent: str
    seed: int
    horizon: int
    #: This and the next three are None against rivals for whom regret is not defined.
    regret: float | None
    oracle_utility: float | None
    utility_share: float | None
    final_regret_per_round: float | None
    oracle_error: float
    seconds: float
    key: str
    utility: float
    #: None unless the seller reacts to the buyer.
    policy_regret: float | None
    #: None unless the run is on new markets. It is too long for `results.csv`.
    regret_by_market: list[float] | None


class ScoreRow(TypedDict):
    """One agent's standing on a track or a scenario, as `score` returns it.

    A half-width is that of a 95% interval over the seeds, and over any training seeds.
    """

    track: str
    #: "overall" for the whole track.
    scenario: str
    agent: str
    yours: bool
    knows_distribution: bool
    rank: int
    #: The range of ranks that the intervals allow.
    best_rank: int
    worst_rank: int
    #: How many agents share this ranking.
    ranked: int
    score: float
    score_half_width: float | None
    #: The share of the oracle's utility that it earns. Rows that earlier releases stored lack it.
    utility_share: float | None
    #: Your agent's score minus this one's. It is None in your own rows.
    your_lead: float | None
    your_lead_half_width: float | None
    #: These are None for a whole track.
    regret: float | None
    regret_half_width: float | None
    regret_by_seed: list[float] | None
    #: On new markets, those of each seed in turn. Rows of earlier releases lack the last three.
    regret_by_market: list[float] | None
    #: 1 unless the agent was trained several times.
    training_seeds: int
    #: Independent repeats: one for each training seed if it has several, or else for each seed.
    score_by_run: list[float]


class CurvePoint(TypedDict):
    """One run at one checkpoint, as `Runs.curves` gives it."""

    scenario: str
    agent: str
    seed: int
    round: int
    #: So far. It is None against rivals for whom regret is not defined.
    regret: float | None
    #: None unless the seller reacts to the buyer.
    policy_regret: float | None
    utility: float | None


class SummaryRow(TypedDict):
    """One agent on one scenario, as `Runs.summary` gives it. Half-widths are of 95% intervals."""

    scenario: str
    agent: str
    seeds: int
    #: What ranks the agents: "regret", "policy_regret" or "utility".
    measure: str
    mean: float
    half_width: float | None
    #: The best agent. The oracle counts only against a seller that reacts.
    best: str
    #: This agent's measure minus the best one's, paired by seed.
    difference: float
    difference_half_width: float | None
