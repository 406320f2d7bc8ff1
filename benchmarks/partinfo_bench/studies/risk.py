"""What a mask gives away: people in small cohorts, and a sensitive column."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from partinfo_bench.studies.rows import Figures, RevealingCohort, Risk
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.markets.noise import RandomisedResponse
from partinfo_gym.tables.blocks import numbered
from partinfo_gym.tables.cohorts import cohort_sizes
from partinfo_gym.tables.table import Sensitive, Table

#: How many rows' worth of weight a guesser may give to the whole table. It takes the best.
_STRENGTHS = (1.0, 4.0, 16.0, 64.0, 256.0)
#: The place among those of the strength with which it guesses a label.
_LABEL_STRENGTH = 1
#: A cohort is picked out by its excess less this many standard errors, so luck does not pick it.
_CAUTION = 2.0


def risk(
    table: Table, cohorts: Indices, noise: RandomisedResponse | None, floor: int | None
) -> Risk:
    found: Risk = {}
    if floor is not None:
        sizes = cohort_sizes(cohorts, table.people)
        found["below_floor"] = float(sizes[sizes < floor].sum() / sizes.sum())
    if table.sensitive is not None:
        shown = noise(cohorts, stream("leakage", 0)) if noise else cohorts
        found.update(_leakage(table.sensitive, shown, table.blocks))
    return found


def over_seeds(risks: list[Risk]) -> Risk:
    """Means over random masks of one kind, and the cohort that gives most away in any."""
    found: Risk = {}
    for key in ("below_floor", "leakage", "guessed_right", "guessed_right_blind"):
        if key in risks[0]:
            found[key] = float(np.mean([one[key] for one in risks]))
    if "most_revealing" in risks[0]:
        found["most_revealing"] = max((one["most_revealing"] for one in risks), key=_excess)
    return found


def _excess(cohort: RevealingCohort) -> float:
    return abs(cohort["mean"] - cohort["overall"])


class _Guesser:
    """Holds each block out, and guesses its rows from the other blocks'."""

    def __init__(self, cohorts: Indices, blocks: Indices) -> None:
        self._cohorts = cohorts
        self._blocks = blocks
        # Noise may put one block's rows in several cohorts.
        self._block_in_cohort = numbered(cohorts * len(blocks) + blocks)
        ones = np.ones(len(blocks))
        self._rows_in_cohort = self._rest_of_cohort(ones)
        self._rows_in_table = np.maximum(self._rest_of_table(ones), 1)

    def blind(self, truth: Floats) -> Floats:
        """From everyone else."""
        return self._rest_of_table(truth) / self._rows_in_table

    def by_cohort(self, truth: Floats, blind: Floats) -> list[Floats]:
        """From the rest of the cohort, drawn towards the blind guess with each strength."""
        sums = self._rest_of_cohort(truth)
        return [
            (sums + strength * blind) / (self._rows_in_cohort + strength) for strength in _STRENGTHS
        ]

    def _rest_of_cohort(self, amounts: Floats) -> Floats:
        return _totals(self._cohorts, amounts) - _totals(self._block_in_cohort, amounts)

    def _rest_of_table(self, amounts: Floats) -> Floats:
        return _totals(np.zeros_like(self._blocks), amounts) - _totals(self._blocks, amounts)


def _totals(groups: Indices, amounts: Floats) -> Floats:
    """For each row, the total of its group."""
    return np.asarray(np.bincount(groups, amounts)[groups])


class _LikeliestLabel:
    """Whether each row has the label to which a guesser gave the highest chance."""

    def __init__(self, n_rows: int) -> None:
        self._highest: Floats = np.full(n_rows, -1.0)
        self._is_right: Floats = np.zeros(n_rows)

    def consider(self, chances: Floats | float, has_label: Floats) -> None:
        self._is_right = np.where(chances > self._highest, has_label, self._is_right)
        self._highest = np.maximum(chances, self._highest)

    def share_right(self) -> float:
        return float(self._is_right.mean())


def _leakage(secret: Sensitive, cohorts: Indices, blocks: Indices) -> Risk:
    """`leakage` is the share of a held-out guess's squared error that the cohort removes.

    For labels, that is the error of the guessed chance of each label (Brier's score).
    """
    guesser = _Guesser(cohorts, blocks)
    errors = np.zeros(len(_STRENGTHS))
    blind_error = 0.0
    with_cohort = _LikeliestLabel(len(blocks))
    without_cohort = _LikeliestLabel(len(blocks))
    candidates = []
    for label, truth in _truths(secret):
        blind = guesser.blind(truth)
        guesses = guesser.by_cohort(truth, blind)
        errors += [np.square(truth - guess).sum() for guess in guesses]
        blind_error += np.square(truth - blind).sum()
        with_cohort.consider(guesses[_LABEL_STRENGTH], truth)
        without_cohort.consider(float(truth.mean()), truth)
        candidates.append(_most_revealing(cohorts, truth, label))

    found: Risk = {"leakage": 0.0}
    if blind_error:
        found["leakage"] = float(max(1 - errors.min() / blind_error, 0))
    if secret.labels:
        found["guessed_right"] = with_cohort.share_right()
        found["guessed_right_blind"] = without_cohort.share_right()
    _, found["most_revealing"] = max(candidates, key=lambda candidate: candidate[0])
    return found


def _truths(secret: Sensitive) -> Iterator[tuple[str | None, Floats]]:
    """A column of numbers as it is, or for each label whether a row has it."""
    if not secret.labels:
        yield None, secret.of_row
        return
    for place, label in enumerate(secret.labels):
        yield label, (secret.of_row == place).astype(float)


def _most_revealing(
    cohorts: Indices, truth: Floats, label: str | None
) -> tuple[float, RevealingCohort]:
    """The excess over the whole table that is beyond luck, and the cohort where it is largest."""
    counts = np.bincount(cohorts)
    sizes = np.maximum(counts, 1)
    means = np.bincount(cohorts, truth) / sizes
    gaps = means - truth.mean()
    if label is None:
        gaps = np.abs(gaps)
    sure_gaps = np.where(counts > 0, gaps - _CAUTION * truth.std() / sizes**0.5, -np.inf)
    worst = int(sure_gaps.argmax())
    cohort = RevealingCohort(
        cohort=worst,
        rows=int(sizes[worst]),
        label=label,
        mean=float(means[worst]),
        overall=float(truth.mean()),
    )
    return float(sure_gaps[worst]), cohort


def risk_note(table: Table | None, row: Figures) -> list[str]:
    """About the chosen mask, whose row must be that of the saved cohorts alone."""
    if table is None or table.sensitive is None or "leakage" not in row or row["cohorts"] == 1:
        return []
    secret = table.sensitive
    worst = row["most_revealing"]
    # It is named as in the saved file. A page hides a label that may identify someone.
    name = table.cohort_labels[worst["cohort"]] if row["mask"] == "column" else worst["cohort"]
    start = "On"
    telling = f"Cohort {name!r} gives most away"
    if row["epsilon"] is not None:
        start = "Once the noise is added, on"
        telling += " when shown with noise"
    note = f"{start} held-out people, the cohort explains {row['leakage']:.0%} of {secret.name!r}"
    if secret.labels:
        return [
            f"{note}, and makes a guess right {row['guessed_right']:.0%} of the time, against "
            f"{row['guessed_right_blind']:.0%} without it. {telling}: "
            f"{worst['mean']:.0%} of its {worst['rows']:,} rows are {worst['label']!r}, "
            f"against {worst['overall']:.0%} of all."
        ]
    return [
        f"{note}. {telling}: its {worst['rows']:,} rows have a mean "
        f"of {worst['mean']:.4g}, against {worst['overall']:.4g} for all."
    ]
