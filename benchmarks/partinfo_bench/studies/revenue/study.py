"""A row for each level of disclosure and number of buyers, and the best mask above a floor."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from partinfo_bench.dispatch.progress import showing
from partinfo_bench.dispatch.tasks import map_tasks
from partinfo_bench.statistics import Interval, figure, half_width, t_interval
from partinfo_bench.studies import risk
from partinfo_bench.studies.disclosure import BY_VALUE, NO_MASK, Level
from partinfo_bench.studies.revenue.learners import Learned, Learners
from partinfo_bench.studies.revenue.markets import (
    ByLevelAndBuyers,
    Measured,
    RandomMarkets,
    TableMarkets,
)
from partinfo_bench.studies.verdict import EPSILON_COVERS, Findings, Floor, Row, choose
from partinfo_gym.arrays import Floats
from partinfo_gym.game.mechanisms import Auction
from partinfo_gym.tables.table import Table


@dataclass(frozen=True)
class Study:
    markets: RandomMarkets | TableMarkets
    #: From no mask to the item itself.
    levels: list[Level]
    buyers: list[int]
    seeds: list[int]
    auction: Auction
    learners: Learners | None = None
    floor: Floor = field(default_factory=Floor)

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

    def rows(self, workers: int) -> Findings:
        playable = self._levels_to_play()
        if any(level.family == BY_VALUE for level in self.levels):  # once, and not in each worker
            with showing(lambda: "predicting the values"):
                self.markets.joint(
                    next(one for one in self.levels if one.family == BY_VALUE), max(self.buyers), 0
                )
        known: list[ByLevelAndBuyers] = map_tasks(self._measure, self.seeds, workers, "markets")
        games = [
            (level, count, seed)
            for count in reversed(self.buyers)  # the longest first
            for level in playable
            for seed in self.seeds
        ]
        played = dict(zip(games, map_tasks(self._play, games, workers, "games"), strict=True))
        table = self.markets.table if isinstance(self.markets, TableMarkets) else None
        found, verdicts = Findings(), []
        found.table, found.floor, found.failures = table, self.floor, []
        found.warnings = sorted({note for game in played.values() for note in game.warnings})
        for note in found.warnings:
            warnings.warn(note, stacklevel=1)
        for count in self.buyers:
            rows = {}
            hidden = [by_seed[self.levels[0], count] for by_seed in known]
            for level in self.levels:
                measured = [by_seed[level, count] for by_seed in known]
                row = {"buyers": count, **level.labels(), **_known_columns(measured, hidden)}
                if (level, count, self.seeds[0]) in played:
                    row |= _learned_columns([played[level, count, s] for s in self.seeds], measured)
                rows[level] = row | {"meets_floor": self.floor.allows(level, row)}
            chosen = self._choice(rows, known, count)
            verdicts.append(self._verdict(count, chosen, rows[chosen], table))
            shared = {"verdict": verdicts[-1], "warnings": table.caveats if table else ()}
            found.extend(row | {"best": level == chosen} | shared for level, row in rows.items())
        # The verdict and the cohorts are those for the most buyers.
        found.verdict, found.notes = verdicts[-1], verdicts[:-1]
        found.notes[:0] = risk.risk_note(table.sensitive if table else None, rows[chosen])
        found.notes += [f"{EPSILON_COVERS}."] * any(level.epsilon is not None for level in rows)
        if table and isinstance(self.markets, TableMarkets):
            sizes = [by_seed[chosen, count].smallest_cohort or 0 for by_seed in known]
            market = self.markets.market(chosen, count, self.seeds[int(np.argmin(sizes))])
            found.cohorts, found.warnings = (
                market.cohorts_by_row,
                [*table.warnings, *found.warnings],
            )
        return found

    def _choice(self, rows: dict[Level, Row], known: list[ByLevelAndBuyers], count: int) -> Level:
        def lead(one: Level, other: Level) -> Interval:
            ours, theirs = (_judged([own[level, count] for own in known]) for level in (one, other))
            return _over_seeds((ours - theirs)[..., 0])

        allowed = [(level, row) for level, row in rows.items() if row["meets_floor"]]
        return choose(allowed, lead, slack=2e-4 * rows[self.levels[0]]["welfare"])

    def _verdict(self, count: int, chosen: Level, row: Row, table: Table | None) -> str:
        start = f"{self.floor.words(table)} and {count} buyers, show"
        earned = f"{figure(row['held_out_revenue' if table else 'revenue'])} per round"
        if chosen.family == NO_MASK:
            return (
                f"{start} nothing: that earns {earned}, and no such mask earns significantly more."
            )
        gain = Interval(row["gain"], half_width(row, "gain"))
        return f"{start} {chosen}: it earns {earned}, which is {gain} more than showing nothing."

    def _measure(self, seed: int) -> ByLevelAndBuyers:
        return self.markets.measure(self.levels, self.buyers, seed, self.auction)

    def _play(self, game: tuple[Level, int, int]) -> Learned:
        assert self.learners is not None
        return self.learners.play(self.markets.joint(*game), game[2])


def _known_columns(measured: list[Measured], hidden: list[Measured]) -> Row:
    first = measured[0]
    row: Row = {
        "cohorts": first.cohorts and float(np.mean([one.cohorts or 0 for one in measured])),
        "smallest_cohort": first.smallest_cohort
        and min(one.smallest_cohort or 0 for one in measured),
    }
    row |= _amounts("", np.array([one.amounts for one in measured]))
    row |= risk.over_seeds([one.risk for one in measured])
    judged, unmasked = _judged(measured), _judged(hidden)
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


def _judged(by_seed: list[Measured]) -> Floats:
    return np.array([one.amounts if one.held_out is None else one.held_out for one in by_seed])


def _interval(name: str, by_seed: Floats) -> Row:
    mean, reach = _over_seeds(by_seed)
    return {name: mean, f"{name}_half_width": None if math.isnan(reach) else reach}


def _over_seeds(by_seed: Floats) -> Interval:
    """A row for each seed: its estimate, and any jackknife. The two errors add in squares."""
    mean, reach = t_interval(by_seed[:, 0])
    if folds := by_seed.shape[1] - 1:
        error = np.sqrt((folds - 1) * by_seed[:, 1:].var(axis=1).mean())
        reach = math.hypot(stdtrit(folds - 1, 0.975) * error, reach if len(by_seed) > 1 else 0)
    return Interval(mean, reach)
