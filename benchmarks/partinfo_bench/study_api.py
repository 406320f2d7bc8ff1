"""`privacy_study` and `revenue_study`, which the command line's `privacy` and `revenue` call."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from typing import TypeVar

from partinfo_bench.arguments import AgentLike, entrant_of, worker_count
from partinfo_bench.dispatch.progress import messages, showing
from partinfo_bench.report import study_page, study_words
from partinfo_bench.report.study_call import StudyCall
from partinfo_bench.runs.run_list import seed_list
from partinfo_bench.runs.settings import DEFAULT_HORIZON, READING_KEYS
from partinfo_bench.studies import disclosure
from partinfo_bench.studies.disclosure import NO_MASK, NO_PRIVACY, Level
from partinfo_bench.studies.privacy import PrivacyStudy
from partinfo_bench.studies.revenue.learners import Learners, LearnersRules
from partinfo_bench.studies.revenue.markets import (
    FOLDS,
    MAX_BITS,
    MAX_BUYERS,
    RandomMarkets,
    TableMarkets,
)
from partinfo_bench.studies.revenue.study import Study
from partinfo_bench.studies.verdict import Findings, Floor
from partinfo_gym import checks
from partinfo_gym.game.mechanisms import FORMATS, Auction
from partinfo_gym.markets.masks import MASKS
from partinfo_gym.markets.noise import check_epsilon
from partinfo_gym.tables.market import read_table
from partinfo_gym.tables.table import Table

USUAL_LEARNER = "default"
_USUAL_BUYERS = (2, 3, 4, 8)
_RANDOM_MARKET_KEYS = ("similarity", "dim", "items", "valuation")
Pathlike = str | os.PathLike[str]
T = TypeVar("T")


def privacy_study(
    table: object,
    value: str,
    *,
    min_k: int | None = None,
    sensitive: str | None = None,
    masks: Iterable[str] | str | None = None,
    bits: Iterable[int] | int = (2, 4, 6, 8),
    k: Iterable[int] | int | None = None,
    epsilon: Iterable[float] | float | None = None,
    cohort: str | None = None,
    prices: object = None,
    agent: AgentLike | None = USUAL_LEARNER,
    horizon: int = DEFAULT_HORIZON,
    seeds: Iterable[int] | int = 3,
    page: Pathlike | None = None,
    save_cohorts: Pathlike | None = None,
    workers: int | None = None,
    **reading: object,
) -> Findings:
    """Measure how much of what a table's features are worth each mask keeps, and choose one.

    Args:
        table: A pandas or polars frame, or a file's path.
        value: The column of values.
        min_k: The floor, which is the smallest cohort allowed. It is 50 by default.
        sensitive: A column for which to measure how much a cohort tells about it.
        masks: The families of masks to compare. All are compared by default.
        bits: The levels of `simhash` and `kmeans`.
        k: The levels of the families that keep a cohort size.
        epsilon: Each mask is also shown through randomised response, at each of these.
        cohort: A column whose labels are one more mask.
        prices: A seller whose prices ignore the mask, "uniform" by default. For an auction log,
            name its column with `price` instead.
        agent: The learner whose regret is measured under each mask, or None for no learner. By
            default it is "pooled", or on an auction log "auto".
        horizon: The learner's rounds.
        seeds: A count or a list. Each seed draws the random masks anew.
        page: Where to write the study's HTML page.
        save_cohorts: Where to write the chosen cohort of each row, as CSV.
        workers: The number of processes. With 0 the runs stay in this one.
        **reading: The options of `Market.from_table`, such as `person`, `keep` and `blank`.

    Returns:
        A list with a dict for each mask. It also has the attributes `verdict`, `notes`,
        `warnings` and `cohorts`.

    Example:
        >>> shoppers = "partinfo_gym:tables/shoppers.csv.gz"
        >>> found = privacy_study(shoppers, "spend", masks="by-value", agent=None)
        >>> found[1]["share_of_gain"] > 0.5
        True
    """
    call = StudyCall(privacy_study, locals())
    outputs = study_page.Outputs(table, page, save_cohorts)
    if isinstance(agent, str) and agent == USUAL_LEARNER:
        agent = "pooled" if reading.get("price") is None else "auto"
    learner = None if agent is None else entrant_of(agent, None, None)
    processes = worker_count(workers, [learner] if learner else [])
    all_seeds = _seeds(seeds)
    epsilons = [check_epsilon(one, "each of epsilon") for one in _listed(epsilon)]
    read = _read(table, value, cohort, sensitive, reading)
    min_k = _checked_min_k(min_k, read)
    families: list[str] = _listed(disclosure.FAMILIES if masks is None else masks)
    levels = _levels_on(read, families, _listed(bits), _listed(k), min_k, cohort, epsilons)
    if min_k is None:
        min_k = min(disclosure.USUAL_FLOOR, read.n_people)

    settings = {"horizon": horizon, "prices": prices}
    if read.prices is not None:
        top = float(min(read.prices.max(), read.values.max()))
        settings |= {"auction": FORMATS[0], "max_bid": top or None}
    study = PrivacyStudy(read, settings, levels, all_seeds, Floor(min_k))
    found = study.findings(learner, processes)
    label = learner.label if learner else None
    found.method = study_words.privacy_legend(found, label, horizon)
    assumptions = study_words.privacy_assumptions(found, call.arguments.get("prices"), all_seeds)
    outputs.write(found, assumptions, call)
    return found


def revenue_study(
    table: object = None,
    value: Sequence[str] | None = None,
    *,
    buyers: Iterable[int] | int | None = None,
    min_k: int | None = None,
    max_epsilon: float | None = None,
    sensitive: str | None = None,
    masks: Iterable[str] | str | None = None,
    bits: Iterable[int] | int | None = None,
    k: Iterable[int] | int | None = None,
    epsilon: Iterable[float] | float | None = None,
    cohort: str | None = None,
    reserve: float = 0.0,
    learner: AgentLike | None = None,
    horizon: int = 20_000,
    auction: str = FORMATS[0],
    seeds: Iterable[int] | int | None = None,
    page: Pathlike | None = None,
    save_cohorts: Pathlike | None = None,
    workers: int | None = None,
    **options: object,
) -> Findings:
    """Measure what each mask earns a seller whose buyers compete, and choose one.

    Args:
        table: A pandas or polars frame, or a file's path. Without one, the markets are random.
        value: A table's value columns, one for each buyer. n buyers are the first n columns.
        buyers: The numbers of buyers to compare.
        min_k: The smallest cohort allowed, on a table.
        max_epsilon: The largest ε allowed.
        sensitive: A column for which to measure how much a cohort tells about it.
        masks: The families of masks to compare.
        bits: The levels of the families that are sized by bits.
        k: The levels of the families that keep a cohort size.
        epsilon: Each mask is also shown through randomised response, at each of these.
        cohort: A column whose labels are one more mask.
        reserve: The lowest price.
        learner: An agent for every seat, to measure buyers who are still learning.
        horizon: The learners' rounds.
        auction: The learners' auction, "second-price" or "first-price".
        seeds: A count or a list. By default it is 3 with a table or a learner, and otherwise 100.
        page: Where to write the study's HTML page.
        save_cohorts: Where to write each row's chosen cohort for the most buyers, as CSV.
        workers: The number of processes. With 0 the work stays in this one.
        **options: Those of `Market.from_table`. Without a table, they are `similarity`, `dim`,
            `items` and `valuation`.

    Returns:
        A list with a dict for each mask and number of buyers. It also has the attributes
        `verdict`, `notes`, `warnings` and `cohorts`.

    Example:
        >>> revenue_study(buyers=2, bits=2, seeds=5, workers=0).verdict[:48]
        'With no privacy floor and 2 buyers, show nothing'
    """
    call = StudyCall(revenue_study, locals())
    outputs = study_page.Outputs(table, page, save_cohorts)
    entrant = None if learner is None else entrant_of(learner, None, None)
    processes = worker_count(workers, [entrant] if entrant else [])
    if seeds is None:
        seeds = 100 if table is None and entrant is None else 3
    all_seeds = _seeds(seeds)
    usual_bits = [2, 4, 8, 12] if table is None else [2, 4, 6, 8]
    widths = [
        checks.integer("each of bits", width, 1, MAX_BITS) for width in _listed(bits) or usual_bits
    ]
    families: list[str] = _listed(masks)
    epsilons = _listed(epsilon)
    if max_epsilon is not None:
        epsilons.append(check_epsilon(max_epsilon, "max_epsilon"))

    markets: RandomMarkets | TableMarkets
    if table is None:
        on_tables = {
            "value": value,
            "min_k": min_k,
            "sensitive": sensitive,
            "k": k,
            "cohort": cohort,
        }
        given = [name for name, setting in on_tables.items() if setting is not None]
        checks.known_keys("a study without a table", [*given, *options], _RANDOM_MARKET_KEYS)
        markets = RandomMarkets(options)
        families = families or ["simhash"]
        levels = disclosure.levels(
            families, widths, sizes=[], cohort=None, epsilons=epsilons, allowed=MASKS
        )
        counts = _buyer_counts(_listed(buyers) or _USUAL_BUYERS, MAX_BUYERS)
    else:
        read = _read_for_revenue(table, _listed(value), cohort, sensitive, options)
        min_k = _checked_min_k(min_k, read)
        markets = TableMarkets(read, min_k)
        families = families or list(disclosure.FAMILIES)
        levels = _levels_on(read, families, widths, _listed(k), min_k, cohort, epsilons)
        most = 1 + len(read.more_values)
        usual = [count for count in _USUAL_BUYERS if count < most] + [most]
        counts = _buyer_counts(_listed(buyers) or usual, most)

    max_value = markets.joint(Level(NO_MASK), counts[0], all_seeds[0]).markets[0].max_value
    second_price = Auction.checked(
        "second-price", max_bid=max_value, reserve=reserve, feedback="win", bid_levels=None
    )
    rules = LearnersRules(auction=auction, reserve=reserve, horizon=horizon)
    learners = Learners(entrant, rules) if entrant else None
    study = Study(
        markets=markets,
        levels=[Level(NO_MASK), *levels, Level(NO_PRIVACY)],
        buyers=counts,
        seeds=all_seeds,
        auction=second_price,
        learners=learners,
        floor=Floor(min_k=min_k, max_epsilon=max_epsilon),
    )
    found = study.rows(processes)
    found.method = study_words.revenue_legend(found, learners)
    outputs.write(found, study_words.revenue_assumptions(found, reserve, all_seeds), call)
    return found


def _listed(given: Iterable[T] | T | None) -> list[T]:
    if given is None:
        return []
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    return list(given)


def _seeds(seeds: Iterable[int] | int) -> list[int]:
    return seed_list(list(seeds) if isinstance(seeds, Iterable) else seeds)


def _checked_min_k(min_k: int | None, table: Table) -> int | None:
    return None if min_k is None else checks.integer("min_k", min_k, 1, table.n_people)


def _buyer_counts(counts: Iterable[int], most: int) -> list[int]:
    return sorted({checks.integer("each of buyers", count, 2, most) for count in counts})


def _levels_on(
    table: Table,
    families: list[str],
    bits: list[int],
    k: list[int],
    min_k: int | None,
    cohort: str | None,
    epsilons: list[float],
) -> list[Level]:
    sizes, by_value = disclosure.cohort_sizes_to_try(k, min_k, table.n_people)
    return disclosure.levels(families, bits, sizes, cohort, epsilons, sizes_by_value=by_value)


def _read(
    source: object,
    value: str | list[str],
    cohort: str | None,
    sensitive: str | None,
    reading: dict[str, object],
) -> Table:
    # A study holds rows out by itself.
    checks.known_keys(
        "a study on a table", reading, [key for key in READING_KEYS if key != "split"]
    )
    options = {**reading, "value": value, "sensitive": sensitive}
    with showing(lambda: f"reading {study_page.name_of(source)}"):
        table = read_table(source, options, {"column": cohort})
    messages.print(table.summary())
    return table.without_hindsight()


def _read_for_revenue(
    source: object,
    values: list[str],
    cohort: str | None,
    sensitive: str | None,
    reading: dict[str, object],
) -> Table:
    if reading.get("price") is not None:
        raise ValueError(
            f"a revenue study cannot take price={reading['price']!r}, since its buyers' own bids "
            "set the prices; pass that column to drop"
        )
    wrong_count = ValueError(
        f"value must name 2 to {MAX_BUYERS} columns, one for each buyer, as a,b,c; got {values!r}"
    )
    # An entry may list several columns, which only the table's header can tell apart.
    may_be_several = len(values) > 1 or any("," in str(entry) for entry in values)
    if not may_be_several:
        raise wrong_count
    table = _read(source, values, cohort, sensitive, reading)
    if not 2 <= 1 + len(table.more_values) <= MAX_BUYERS:
        raise wrong_count
    if table.n_people < 2 * FOLDS:
        raise ValueError(
            f"table must have at least {2 * FOLDS} people, so that some can be held out; "
            f"got {table.n_people}"
        )
    return table
