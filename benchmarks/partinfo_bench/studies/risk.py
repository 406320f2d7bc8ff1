"""What a mask gives away: people in small cohorts, and a sensitive column."""

from __future__ import annotations

from typing import Any

import numpy as np

from partinfo_bench.studies.verdict import Row
from partinfo_gym.arrays import Indices, stream
from partinfo_gym.markets.noise import RandomisedResponse
from partinfo_gym.tables.cohorts import cohort_sizes
from partinfo_gym.tables.table import Sensitive, Table

#: How many rows' worth of weight a guesser may give to the whole table. It takes the best.
_STRENGTHS = (1.0, 4.0, 16.0, 64.0, 256.0)
#: A cohort is picked out by its excess less this many standard errors, so luck does not pick it.
_CAUTION = 2.0


def risk(
    table: Table, cohorts: Indices, noise: RandomisedResponse | None, floor: int | None
) -> Row:
    row: Row = {}
    if floor is not None:
        sizes = cohort_sizes(cohorts, table.people)
        row["below_floor"] = float(sizes[sizes < floor].sum() / sizes.sum())
    if table.sensitive is not None:
        shown = noise(cohorts, stream("leakage", 0)) if noise else cohorts
        row |= _leakage(table.sensitive, shown, table.person_of_row)
    return row


def over_seeds(risks: list[Row]) -> Row:
    """Means over random masks of one kind, and the cohort that gives most away in any."""
    row = {
        key: float(np.mean([one[key] for one in risks]))
        for key in risks[0]
        if key != "most_revealing"
    }
    if "most_revealing" in risks[0]:
        row["most_revealing"] = max((one["most_revealing"] for one in risks), key=_excess)
    return row


def _excess(cohort: dict[str, Any]) -> float:
    return float(abs(cohort["mean"] - cohort["overall"]))


def _leakage(secret: Sensitive, cohorts: Indices, people: Indices) -> Row:
    """Each person is held out, and guessed from the rest of their cohort or from everyone else.

    `leakage` is the share of the squared error that the cohort removes. For labels, that is of the
    guessed chance of each label (Brier's score).
    """
    pairs = np.unique(cohorts * len(people) + people, return_inverse=True)[1]

    def others(groups: Indices, amounts: Any, own: Indices) -> Any:
        return np.bincount(groups, amounts)[groups] - np.bincount(own, amounts)[own]

    ones, everyone = np.ones(len(people)), np.zeros_like(people)
    counts, all_counts = others(cohorts, ones, pairs), np.maximum(others(everyone, ones, people), 1)
    sizes, errors, blind_error = np.maximum(np.bincount(cohorts), 1), np.zeros(len(_STRENGTHS)), 0.0
    surest, right, revealing = np.full((2, len(people)), -1.0), np.zeros((2, len(people))), []
    for place, label in enumerate(secret.labels or [None]):
        truth = secret.of_row if label is None else (secret.of_row == place).astype(float)
        blind, sums = others(everyone, truth, people) / all_counts, others(cohorts, truth, pairs)
        guesses = [(sums + strength * blind) / (counts + strength) for strength in _STRENGTHS]
        errors += [np.square(truth - guess).sum() for guess in guesses]
        blind_error += np.square(truth - blind).sum()
        chances = np.array([guesses[1], ones * truth.mean()])
        right, surest = np.where(chances > surest, truth, right), np.maximum(chances, surest)
        means = np.bincount(cohorts, truth) / sizes
        gaps = np.abs(means - truth.mean()) if label is None else means - truth.mean()
        sure = np.where(
            np.bincount(cohorts) > 0, gaps - _CAUTION * truth.std() / sizes**0.5, -np.inf
        )
        found: Row = {
            "cohort": int(sure.argmax()),
            "rows": int(sizes[sure.argmax()]),
            "label": label,
        }
        found |= {"mean": float(means[sure.argmax()]), "overall": float(truth.mean())}
        revealing.append((sure.max(), found))
    row: Row = {"leakage": float(max(1 - errors.min() / blind_error, 0)) if blind_error else 0.0}
    if secret.labels:
        row["guessed_right"], row["guessed_right_blind"] = right.mean(axis=1).tolist()
    return row | {"most_revealing": max(revealing, key=lambda pair: pair[0])[1]}


def risk_note(secret: Sensitive | None, row: Row) -> list[str]:
    """About the chosen mask."""
    if secret is None or "leakage" not in row or row["cohorts"] == 1:
        return []
    worst = row["most_revealing"]
    note = f"On held-out people, the cohort explains {row['leakage']:.0%} of {secret.name!r}"
    if secret.labels:
        return [
            f"{note}, and makes a guess right {row['guessed_right']:.0%} of the time, against "
            f"{row['guessed_right_blind']:.0%} without it. Cohort {worst['cohort']} gives most "
            f"away: {worst['mean']:.0%} of its {worst['rows']:,} rows are {worst['label']!r}, "
            f"against {worst['overall']:.0%} of all."
        ]
    return [
        f"{note}. Cohort {worst['cohort']} gives most away: its {worst['rows']:,} rows have a mean "
        f"of {worst['mean']:.4g}, against {worst['overall']:.4g} for all."
    ]
