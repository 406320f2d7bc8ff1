"""A row for each level of disclosure and number of buyers, and the best mask above a floor."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.special import stdtrit

from partinfo_bench.dispatch.tasks import map_tasks
from partinfo_bench.statistics import t_interval
from partinfo_bench.studies.disclosure import NO_MASK, NO_PRIVACY, Level
from partinfo_bench.studies.revenue.learners import Learned, Learners
from partinfo_bench.studies.revenue.markets import (
    ByLevelAndBuyers,
    Measured,
    RandomMarkets,
    TableMarkets,
)
from partinfo_gym.arrays import Floats
from partinfo_gym.game.mechanisms import Auction

Row: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Floor:
    min_k: int | None = None
    max_epsilon: float | None = None

    def allows(self, row: Row) -> bool:
        if row["mask"] == NO_PRIVACY or (self.min_k and row["smallest_cohort"] < self.min_k):
            return False
        epsilon = math.inf if row["epsilon"] is None else row["epsilon"]
        return self.max_epsilon is None or epsilon <= self.max_epsilon or row["mask"] == NO_MASK


@dataclass(frozen=True)
class Study:
    markets: RandomMarkets | TableMarkets
    #: From no mask to the item itself.
    levels: list[Level]
    buyers: list[int]
    seeds: list[int]
    auction: Auction
    learners: Learners | None = None

    def _levels_to_play(self) -> list[Level]:
        """It also refuses now what a worker would refuse later."""
        playable, refusals = [], {}
        for level in self.levels[:-1]:
            if self.learners or isinstance(self.markets, RandomMarkets):
                market = self.markets.joint(level, 2, self.seeds[0])
            if self.learners and (reason := self.learners.why_not(market)):
                refusals[level] = reason
            elif self.learners:
                playable.append(level)
        for level, reason in refusals.items():
            if not playable:
                raise ValueError(reason)
            warnings.warn(f"no learners' figures for {level}: {reason}", stacklevel=1)
        return playable

    def rows(self, workers: int) -> list[Row]:
        playable = self._levels_to_play()
        known: list[ByLevelAndBuyers] = map_tasks(self._measure, self.seeds, workers, "markets")
        games = [
            (level, count, seed)
            for count in reversed(self.buyers)  # the longest first
            for level in playable
            for seed in self.seeds
        ]
        played = dict(zip(games, map_tasks(self._play, games, workers, "games"), strict=True))
        for note in sorted({note for game in played.values() for note in game.warnings}):
            warnings.warn(note, stacklevel=1)
        rows = []
        for count in self.buyers:
            hidden = [by_seed[self.levels[0], count] for by_seed in known]
            for level in self.levels:
                measured = [by_seed[level, count] for by_seed in known]
                row = {"buyers": count, **level.labels(), **_known_columns(measured, hidden)}
                if (level, count, self.seeds[0]) in played:
                    row |= _learned_columns([played[level, count, s] for s in self.seeds], measured)
                rows.append(row)
        return rows

    def _measure(self, seed: int) -> ByLevelAndBuyers:
        return self.markets.measure(self.levels, self.buyers, seed, self.auction)

    def _play(self, game: tuple[Level, int, int]) -> Learned:
        assert self.learners is not None
        return self.learners.play(self.markets.joint(*game), game[2])


def mark_the_best(rows: list[Row], floor: Floor) -> None:
    """For each number of buyers. Of masks that earn all but the same, the first listed wins."""
    for count in {row["buyers"] for row in rows}:
        own = [row for row in rows if row["buyers"] == count]
        allowed = list(filter(floor.allows, own))
        close = max(row["gain"] for row in allowed) - 2e-4 * own[0]["welfare"]
        best = next(row for row in allowed if row["gain"] >= close)
        for row in own:
            row |= {"meets_floor": floor.allows(row), "best": row is best}


def _known_columns(measured: list[Measured], hidden: list[Measured]) -> Row:
    first = measured[0]
    row: Row = {
        "cohorts": first.cohorts and float(np.mean([one.cohorts or 0 for one in measured])),
        "smallest_cohort": first.smallest_cohort
        and min(one.smallest_cohort or 0 for one in measured),
    }
    row |= _amounts("", np.array([one.amounts for one in measured]))
    judged, unmasked = (
        np.array([one.amounts if one.held_out is None else one.held_out for one in by_seed])
        for by_seed in (measured, hidden)
    )
    if first.held_out is not None:
        row |= _amounts("held_out_", judged)
    return row | _interval("gain", (judged - unmasked)[..., 0])


def _learned_columns(games: list[Learned], measured: list[Measured]) -> Row:
    late = np.array([[game.late] for game in games])
    known = np.array([one.amounts[:1] for one in measured])
    row = _amounts("learning_", np.array([[game.overall] for game in games]))
    return row | _amounts("late_", late) | _interval("late_gap", (late - known)[..., 0])


def _amounts(prefix: str, by_seed: Floats) -> Row:
    revenue, welfare = by_seed[..., 0], by_seed[..., 1]
    amounts = {"revenue": revenue, "utility": welfare - revenue, "welfare": welfare}
    return {k: v for name in amounts for k, v in _interval(prefix + name, amounts[name]).items()}


def _interval(name: str, by_seed: Floats) -> Row:
    """A row a seed: its estimate, and any jackknife. The two kinds of error add in squares."""
    mean, reach = t_interval(by_seed[:, 0])
    if folds := by_seed.shape[1] - 1:
        error = np.sqrt((folds - 1) * by_seed[:, 1:].var(axis=1).mean())
        reach = math.hypot(stdtrit(folds - 1, 0.975) * error, reach if len(by_seed) > 1 else 0)
    return {name: mean, f"{name}_half_width": None if math.isnan(reach) else reach}
