"""A row for each level of disclosure and number of buyers, and the best mask above a floor."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from partinfo_bench.dispatch.progress import showing
from partinfo_bench.dispatch.tasks import map_tasks
from partinfo_bench.statistics import Interval, t_interval
from partinfo_bench.studies import risk
from partinfo_bench.studies.disclosure import BY_VALUE, NO_MASK, Level
from partinfo_bench.studies.noise import noise_warning
from partinfo_bench.studies.revenue.learners import Learned, Learners
from partinfo_bench.studies.revenue.markets import (
    ByLevelAndBuyers,
    Measured,
    RandomMarkets,
    TableMarkets,
)
from partinfo_bench.studies.revenue.verdict import show_mask, show_nothing
from partinfo_bench.studies.rows import Figures, OptionalColumns, reach_of
from partinfo_bench.studies.verdict import Findings, Floor, choose, doubts, epsilon_note
from partinfo_gym.arrays import Floats
from partinfo_gym.game.mechanisms import Auction
from partinfo_gym.tables.market import TableMarket
from partinfo_gym.tables.table import Table


class _Game(NamedTuple):
    level: Level
    n_buyers: int
    seed: int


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

    @property
    def _table(self) -> Table | None:
        return self.markets.table if isinstance(self.markets, TableMarkets) else None

    def rows(self, workers: int) -> Findings:
        playable = self._levels_to_play()
        self._predict_values()
        known = map_tasks(self._measure, self.seeds, workers, "markets")
        played = self._play_all(playable, workers)
        of_games = sorted({warning for game in played.values() for warning in game.warnings})
        for warning in of_games:
            warnings.warn(warning, stacklevel=1)

        table = self._table
        caveats = table.caveats if table else ()
        found = Findings()
        # Only the first seed's cohorts can be saved, so on a table only its masks are candidates.
        judged = known[:1] if table else known
        verdicts = []
        for count in self.buyers:
            figures = {level: self._figures(level, count, known) for level in self.levels}
            candidates = {level: self._figures(level, count, judged) for level in self.levels}
            allowed = {level: own for level, own in candidates.items() if own["meets_floor"]}
            chosen = self._choice(allowed, judged, count)
            figures[chosen] = allowed[chosen]
            verdict = self._verdict(chosen, allowed, judged, count)
            verdicts.append(verdict)
            for level, own in figures.items():
                is_one_mask = level == chosen and not level.takes_no_seed
                learned = self._learned(level, count, judged if is_one_mask else known, played)
                found.append(
                    {
                        **own,
                        **learned,
                        "best": level == chosen,
                        "verdict": verdict,
                        "warnings": caveats,
                    }
                )

        # The verdict and the cohorts are those for the most buyers, who came last.
        found.verdict = verdicts[-1]
        found.notes = [
            *risk.risk_note(table, figures[chosen]),
            *verdicts[:-1],
            *epsilon_note(self.levels),
        ]
        found.warnings = [*table.warnings, *of_games] if table else of_games
        if table:
            found.cohorts = self._saved(chosen, self.buyers[-1]).cohorts_by_row
        found.table = table
        found.floor = self.floor
        found.failures = []
        return found

    def _levels_to_play(self) -> list[Level]:
        """It also refuses now what a worker would refuse later."""
        masked = self.levels[:-1]
        if self.learners is None:
            if isinstance(self.markets, RandomMarkets):
                for level in masked:
                    self.markets.joint(level, 2, self.seeds[0])
            return []
        refusals = {}
        for level in masked:
            if reason := self.learners.why_not(self.markets.joint(level, 2, self.seeds[0])):
                refusals[level] = reason
        playable = [level for level in masked if level not in refusals]
        if not playable:
            raise ValueError(refusals[masked[0]])
        for level, reason in refusals.items():
            warnings.warn(f"no learners' figures for {level}: {reason}", stacklevel=1)
        return playable

    def _predict_values(self) -> None:
        """The table keeps the predictions, which spares each worker from making them."""
        by_value = [level for level in self.levels if level.family == BY_VALUE]
        if by_value:
            with showing(lambda: "predicting the values"):
                self.markets.joint(by_value[0], max(self.buyers), 0)

    def _measure(self, seed: int) -> ByLevelAndBuyers:
        return self.markets.measure(self.levels, self.buyers, seed, self.auction)

    def _play_all(self, levels: list[Level], workers: int) -> dict[_Game, Learned]:
        games = [
            _Game(level, count, seed)
            for count in reversed(self.buyers)  # the longest first
            for level in levels
            for seed in self.seeds
        ]
        return dict(zip(games, map_tasks(self._play, games, workers, "games"), strict=True))

    def _play(self, game: _Game) -> Learned:
        assert self.learners is not None
        market = self.markets.joint(game.level, game.n_buyers, game.seed)
        return self.learners.play(market, game.seed)

    def _learned(
        self, level: Level, count: int, known: list[ByLevelAndBuyers], played: dict[_Game, Learned]
    ) -> OptionalColumns:
        """Over the first seeds, as many as are known."""
        games = [_Game(level, count, seed) for seed in self.seeds[: len(known)]]
        learned = [played[game] for game in games if game in played]
        return _learner_columns(learned, [of_seed[level, count] for of_seed in known])

    def _figures(self, level: Level, count: int, known: list[ByLevelAndBuyers]) -> Figures:
        measured = [of_seed[level, count] for of_seed in known]
        cohorts = [one.cohorts for one in measured if one.cohorts is not None]
        sizes = [one.smallest_cohort for one in measured if one.smallest_cohort is not None]
        smallest_cohort = min(sizes, default=None)
        amounts = _amounts(np.array([one.amounts for one in measured]))
        gain = _lead(known, count, level, self.levels[0])
        return {
            "buyers": count,
            **level.labels(),
            "cohorts": float(np.mean(cohorts)) if cohorts else None,
            "smallest_cohort": smallest_cohort,
            "revenue": amounts.revenue.mean,
            "revenue_half_width": reach_of(amounts.revenue),
            "utility": amounts.utility.mean,
            "utility_half_width": reach_of(amounts.utility),
            "welfare": amounts.welfare.mean,
            "welfare_half_width": reach_of(amounts.welfare),
            **risk.over_seeds([one.risk for one in measured]),
            **_held_out_columns(measured),
            "gain": gain.mean,
            "gain_half_width": reach_of(gain),
            "meets_floor": self.floor.allows(level, smallest_cohort),
        }

    def _choice(
        self, allowed: dict[Level, Figures], known: list[ByLevelAndBuyers], count: int
    ) -> Level:
        slack = 2e-4 * allowed[self.levels[0]]["welfare"]
        return choose(allowed.items(), lambda one, other: _lead(known, count, one, other), slack)

    def _verdict(
        self,
        chosen: Level,
        allowed: dict[Level, Figures],
        known: list[ByLevelAndBuyers],
        count: int,
    ) -> str:
        table = self._table
        shows = chosen.family != NO_MASK
        if shows:
            advice = show_mask(allowed[chosen])
        else:
            masks = [level for level, own in allowed.items() if own["cohorts"] != 1]
            bounds = [self._largest_gain(level, count, known) for level in masks]
            advice = show_nothing(allowed[chosen], bounds, "people" if table else "seeds")
        sentences = [f"{self.floor.words(table)} and {count} buyers, {advice}"]
        if table and chosen.epsilon is not None:
            market = self._saved(chosen, count)
            plain_risk = known[0][chosen.without_noise(), count].risk
            sentences.append(noise_warning(chosen, market.n_masks, plain_risk, table.sensitive))
        return " ".join(sentences) + doubts(table, shows)

    def _largest_gain(self, level: Level, count: int, known: list[ByLevelAndBuyers]) -> float:
        """An upper limit on what a mask earns beyond showing nothing. It is NaN if unknown."""
        if count == 2 and self.auction.reserve == 0:
            return 0.0  # The lower of two bids is on average at most the lower of their means.
        gain = _lead(known, count, level, self.levels[0])
        bound = gain.mean + gain.half_width
        masked = known[0][level, count]
        if masked.widest_revenue is None:
            return bound
        hidden = known[0][self.levels[0], count]
        reach = _over_seeds((masked.amounts - hidden.amounts)[None, :, 0]).half_width
        return max(bound, masked.widest_revenue - float(hidden.amounts[0, 0]) + reach)

    def _saved(self, level: Level, count: int) -> TableMarket:
        assert isinstance(self.markets, TableMarkets)
        return self.markets.market(level, count, self.seeds[0])


def _lead(known: list[ByLevelAndBuyers], count: int, one: Level, other: Level) -> Interval:
    """How much more revenue one level earns than another."""
    ours = _judged([of_seed[one, count] for of_seed in known])
    theirs = _judged([of_seed[other, count] for of_seed in known])
    return _over_seeds((ours - theirs)[..., 0])


def _judged(by_seed: list[Measured]) -> Floats:
    """The amounts by which masks are compared: the held-out ones, if there are any."""
    return np.array([one.amounts if one.held_out is None else one.held_out for one in by_seed])


def _held_out_columns(measured: list[Measured]) -> OptionalColumns:
    if measured[0].held_out is None:
        return {}
    held_out = _amounts(_judged(measured))
    return {
        "held_out_revenue": held_out.revenue.mean,
        "held_out_revenue_half_width": reach_of(held_out.revenue),
        "held_out_utility": held_out.utility.mean,
        "held_out_utility_half_width": reach_of(held_out.utility),
        "held_out_welfare": held_out.welfare.mean,
        "held_out_welfare_half_width": reach_of(held_out.welfare),
    }


def _learner_columns(games: list[Learned], measured: list[Measured]) -> OptionalColumns:
    if not games:
        return {}
    overall = _amounts(np.array([[game.overall] for game in games]))
    late_by_seed = np.array([[game.late] for game in games])
    known_by_seed = np.array([one.amounts[:1] for one in measured])
    late = _amounts(late_by_seed)
    gap = _over_seeds((late_by_seed - known_by_seed)[..., 0])
    return {
        "learning_revenue": overall.revenue.mean,
        "learning_revenue_half_width": reach_of(overall.revenue),
        "learning_utility": overall.utility.mean,
        "learning_utility_half_width": reach_of(overall.utility),
        "learning_welfare": overall.welfare.mean,
        "learning_welfare_half_width": reach_of(overall.welfare),
        "late_revenue": late.revenue.mean,
        "late_revenue_half_width": reach_of(late.revenue),
        "late_utility": late.utility.mean,
        "late_utility_half_width": reach_of(late.utility),
        "late_welfare": late.welfare.mean,
        "late_welfare_half_width": reach_of(late.welfare),
        "late_gap": gap.mean,
        "late_gap_half_width": reach_of(gap),
    }


class _Amounts(NamedTuple):
    revenue: Interval
    utility: Interval
    welfare: Interval


def _amounts(by_seed: Floats) -> _Amounts:
    """The axes are the seed, the estimate with any jackknife, and revenue and welfare."""
    revenue = by_seed[..., 0]
    welfare = by_seed[..., 1]
    return _Amounts(
        revenue=_over_seeds(revenue),
        utility=_over_seeds(welfare - revenue),
        welfare=_over_seeds(welfare),
    )


def _over_seeds(by_seed: Floats) -> Interval:
    """A row for each seed: its estimate, and any jackknife. The two errors add in squares."""
    mean, reach = t_interval(by_seed[:, 0])
    folds = by_seed.shape[1] - 1
    if folds:
        error = np.sqrt((folds - 1) * by_seed[:, 1:].var(axis=1).mean())
        reach = math.hypot(stdtrit(folds - 1, 0.975) * error, reach if len(by_seed) > 1 else 0)
    return Interval(mean, reach)
