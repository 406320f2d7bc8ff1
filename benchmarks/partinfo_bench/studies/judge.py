"""The privacy study's verdict: show a mask, show nothing at a bounded cost, or too few people."""

from __future__ import annotations

import math

import numpy as np

from partinfo_bench.statistics import Interval, t_interval
from partinfo_bench.studies.ceiling import Ceiling
from partinfo_bench.studies.disclosure import NO_MASK, Level
from partinfo_bench.studies.rows import Conclusion
from partinfo_bench.studies.verdict import SMALL_COST, Cohorts, Floor, choose, doubts
from partinfo_bench.studies.welfare import Welfare
from partinfo_gym.tables.table import Table

#: A lead of less than this share of what the features are worth is none.
_SLACK = 0.01
#: A mask that keeps less than this share of it is not worth showing.
_LEAST_KEPT = 0.05
#: The verdict names the cause if one cohort for each person loses this share of the gain.
_MUCH_OF_THE_GAIN = 0.2
_NOTHING = Level(NO_MASK)


class Judge:
    """`allowed` has one mask for each level that meets the floor. The first shows nothing."""

    def __init__(
        self, table: Table, floor: Floor, ceiling: Ceiling, allowed: dict[Level, Welfare]
    ) -> None:
        self._table = table
        self._floor = floor
        self._ceiling = ceiling
        self._allowed = allowed
        self.cost_bound = ceiling.cost_bound()
        self.chosen = _NOTHING
        if ceiling.has_enough_blocks:
            self.chosen = self._choice()
        self._features_gain = ceiling.model_is_sure or self.chosen != _NOTHING

    def _choice(self) -> Level:
        whole = self._ceiling.gain.mean
        sizes = [(level, Cohorts(cohorts=one.cohorts)) for level, one in self._allowed.items()]
        least = max(_LEAST_KEPT * whole, self._ceiling.least_gain)
        return choose(sizes, self._lead, slack=_SLACK * whole, least=least)

    def _lead(self, one: Level, other: Level) -> Interval:
        return t_interval(self._allowed[one].by_group - self._allowed[other].by_group)

    def share_of_gain(self, masks: list[Welfare]) -> Interval | None:
        """None if the features are not clearly worth anything."""
        if not self._features_gain:
            return None
        return self._ceiling.share_of_gain(np.array([one.by_group for one in masks]))

    def verdict(self) -> tuple[Conclusion, str]:
        conclusion, sentence = self._conclusion()
        within = self._ceiling.share_within_people()
        if within > _MUCH_OF_THE_GAIN:
            sentence += (
                f" Having one cohort for each person loses {within:.0%} of what the features are "
                "worth under any floor, since that part differs between a person's rows."
            )
        return conclusion, sentence + doubts(self._table, shows=conclusion == "show")

    def _conclusion(self) -> tuple[Conclusion, str]:
        floor = self._floor.words(self._table)
        if self.chosen != _NOTHING:
            kept = self.share_of_gain([self._allowed[self.chosen]])
            assert kept is not None
            return "show", (
                f"{floor}, show {self.chosen}: it keeps {kept.mean:.1%} ± "
                f"{100 * kept.half_width:.1f} of what the features are worth, and no mask above "
                "that floor is clearly better."
            )
        cost = f"{_rounded_up(self.cost_bound)} of what it would earn with all these features"
        if self.cost_bound <= SMALL_COST:
            return "nothing", f"Show nothing: that costs a buyer less than {cost}."
        if self._features_gain:
            most = max(sum(self._lead(level, _NOTHING)) for level in self._allowed)
            if self._ceiling.as_cost(most) <= SMALL_COST:
                return "nothing", (
                    f"{floor}, show nothing: no such mask that was tried clearly helps. The "
                    f"features do, and hiding them costs a buyer up to {cost}."
                )
        return "too few", (
            "Too few people to tell: no mask above the floor clearly beats showing nothing, but "
            f"showing nothing may cost a buyer up to {cost}."
        )


def _rounded_up(share: float) -> str:
    """Or else the bound that is printed would be none."""
    return f"{max(math.ceil(1000 * share), 1) / 1000:.1%}"
