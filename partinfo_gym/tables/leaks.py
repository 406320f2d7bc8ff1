"""Find a column that gives the value away. Any mask built on it then seems to cost nothing.

Rows that are neighbours in such a column have nearly the same value. So half the mean squared
difference between neighbours estimates the variance that the column leaves unexplained, with no
model to fit and nothing to overfit (as in Chatterjee's coefficient of correlation).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from partinfo_gym.arrays import Flags, Floats, Indices, stream
from partinfo_gym.tables.features import mid_ranks

#: A strong honest predictor, with a correlation of 0.9, explains 0.81.
_NEARLY_ALL = 0.87
_FEWEST_ROWS = 20
_FEWEST_UNUSUAL = 4
_FEWEST_TO_RULE_OUT = 100
_SAMPLE_ROWS = 20_000
_SAMPLE_UNUSUAL = 200
_ADVICE = (
    "If it is known only afterwards, pass it to --drop; with it, cohorts look far more useful "
    "than they are"
)


class LeakFinder:
    def __init__(self, name: str, values: Floats) -> None:
        self._name = name
        # A random order, so that ties say nothing even in a file that is sorted by value.
        for_rare_values = _SAMPLE_UNUSUAL * len(values) // np.count_nonzero(values)
        size = min(max(_SAMPLE_ROWS, int(for_rare_values)), len(values))
        self._rows = stream("leaks", 0).choice(len(values), size, replace=False)
        sample = values[self._rows]
        self._ranks = mid_ranks(sample)
        self._above_zero = sample > 0

    def about(self, name: str, column: Floats | Indices) -> Iterator[str]:
        """`column` holds numbers, with NaN where missing, or the codes of labels."""
        feature = np.nan_to_num(column[self._rows].astype(np.float64), nan=np.inf)
        ordered = column.dtype.kind == "f"
        order = np.argsort(feature, kind="stable")
        feature = feature[order]
        ranks = self._ranks[order]
        above = self._above_zero[order]

        share = _explained(feature, ranks, ordered)
        gives = "nearly determines"
        share_of_zeros = _explained(feature, above.astype(np.float64), ordered)
        if share_of_zeros >= _NEARLY_ALL:
            share_of_sizes = _explained(feature[above], ranks[above], ordered)
            if len(np.unique(ranks[above])) > 1 and share_of_sizes < _NEARLY_ALL:
                share = share_of_zeros
                gives = "nearly determines the zeros of"
        if share >= _NEARLY_ALL:
            yield (
                f"column {name!r} gives the value away: it {gives} {self._name!r} ({share:.0%} of "
                f"the variance). {_ADVICE}"
            )
        elif ruled_out := _ruled_out(feature, above):
            yield (
                f"column {name!r} settles that {self._name!r} is zero in {ruled_out:.0%} of the "
                f"rows, as a step of a funnel would. {_ADVICE}"
            )


def _ruled_out(feature: Floats, above_zero: Flags) -> float:
    """For a column of two cells, the share of its commoner one, if no value ever comes with it."""
    with_value = feature[above_zero]
    if len(with_value) < _FEWEST_TO_RULE_OUT or (with_value != with_value[0]).any():
        return 0.0
    others = feature[feature != with_value[0]]
    if 2 * len(others) < len(feature) or (others != others[0]).any():
        return 0.0
    return len(others) / len(feature)


def _explained(feature: Floats, target: Floats, ordered: bool) -> float:
    """The share of the target's variance that a sorted feature explains; 0 if rows are few."""
    if len(target) < _FEWEST_ROWS:
        return 0.0
    if np.count_nonzero(target != np.median(target)) < _FEWEST_UNUSUAL:
        return 0.0
    squares = np.diff(target) ** 2 / 2
    tied = feature[1:] == feature[:-1]
    # A row is compared with those it ties with. Without any, a number is compared with the next
    # ones up and down, and a label explains nothing.
    alone = ~np.append(tied, False) & ~np.append(False, tied)
    across = alone[1:] | alone[:-1]
    if not ordered:
        squares = np.where(across, target.var(), squares)
    unexplained = squares[tied | across]
    if len(unexplained) == 0:
        return 0.0
    return float(1 - unexplained.mean() / target.var(ddof=1))
