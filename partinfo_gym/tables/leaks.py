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
_FEWEST_ROWS, _FEWEST_UNUSUAL, _FEWEST_TO_RULE_OUT = 20, 4, 100
_SAMPLE_ROWS, _SAMPLE_UNUSUAL = 20_000, 200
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
        self._ranks, self._above_zero = mid_ranks(sample), sample > 0

    def about(self, name: str, column: Floats | Indices) -> Iterator[str]:
        """`column` holds numbers, with NaN where missing, or the codes of labels."""
        feature = np.nan_to_num(column[self._rows].astype(np.float64), nan=np.inf)
        order, ordered = np.argsort(feature, kind="stable"), column.dtype.kind == "f"
        feature, ranks, above = feature[order], self._ranks[order], self._above_zero[order]
        share, gives = _explained(feature, ranks, ordered), "nearly determines"
        if (zeros := _explained(feature, above.astype(np.float64), ordered)) >= _NEARLY_ALL:
            sizes = _explained(feature[above], ranks[above], ordered)
            if len(np.unique(ranks[above])) > 1 and sizes < _NEARLY_ALL:
                share, gives = zeros, "nearly determines the zeros of"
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
    most = 2 * len(others) >= len(feature) and (others == others[0]).all()
    return len(others) / len(feature) if most else 0.0


def _explained(feature: Floats, target: Floats, ordered: bool) -> float:
    """The share of the target's variance that a sorted feature explains; 0 if rows are few."""
    if (
        len(target) < _FEWEST_ROWS
        or np.count_nonzero(target != np.median(target)) < _FEWEST_UNUSUAL
    ):
        return 0.0
    squares, tied = np.diff(target) ** 2 / 2, feature[1:] == feature[:-1]
    # A row is compared with those it ties with. Without any, a number is compared with the next
    # ones up and down, and a label explains nothing.
    alone = ~np.append(tied, False) & ~np.append(False, tied)
    across = alone[1:] | alone[:-1]
    unexplained = np.where(across & (not ordered), target.var(), squares)[tied | across]
    return float(1 - unexplained.mean() / target.var(ddof=1)) if len(unexplained) else 0.0
