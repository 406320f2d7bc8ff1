"""Private reports: a feedback rule under which values arrive late, summed and noisy.

Rounds fall into periods of `every`. `delay` rounds after a period ends, the buyer gets the sum of
the values that it bought under each mask, plus Laplace noise of scale H/ε on every mask. One
round's value moves one sum by at most H, so a report is ε-differentially private for it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Flags, Floats, Indices, Numeric, Truth, Whole, choose, stream
from partinfo_gym.game.feedback import Feedback, Info, Lot
from partinfo_gym.saving import State

MAX_MASKS = 2**12
MAX_ROUNDS_HELD = 2**27
#: It stands for the mask of a round with no purchase.
_SKIPPED = -1


@dataclass(frozen=True)
class Reports:
    """When reports come, and how noisy they are. With `epsilon=None` they are exact."""

    every: int = 250
    delay: int = 250
    epsilon: float | None = 1.0

    @classmethod
    def checked(cls, given: object, n_masks: int) -> Reports:
        """From "default", or a mapping of any of the fields. TOML has no None, so "none" serves."""
        if isinstance(given, str) and given == "default":
            given = {}
        if not isinstance(given, Mapping):
            raise ValueError(
                f'reports must be "default" or a dict of every, delay and epsilon, got {given!r}'
            )
        checks.known_keys("reports", given, ("every", "delay", "epsilon"))
        if n_masks > MAX_MASKS:
            raise ValueError(f"reports need at most {MAX_MASKS:,} masks, got {n_masks:,}")
        every = checks.integer("reports every", given.get("every", cls.every), 1, 10**7)
        delay = checks.integer("reports delay", given.get("delay", cls.delay), 0, 10**7)
        epsilon = given.get("epsilon", cls.epsilon)
        if epsilon in (None, "none"):
            return cls(every=every, delay=delay, epsilon=None)
        epsilon = checks.number("reports epsilon", epsilon, 1e-6, 1e6)
        return cls(every=every, delay=delay, epsilon=epsilon)

    def to_json(self) -> dict[str, float | None]:
        return {"every": self.every, "delay": self.delay, "epsilon": self.epsilon}

    def noise_scale(self, max_value: float) -> float:
        return 0.0 if self.epsilon is None else max_value / self.epsilon

    def periods(self, first: int, end: int) -> int:
        """How many a report on these rounds sums, each with noise of its own."""
        return math.ceil((end - first) / self.every)

    def rounds_held(self, horizon: int) -> int:
        """The most rounds that can await their report."""
        return min(self.every + self.delay, horizon)


class ReportFeedback(Feedback):
    """It holds the unreported rounds in a ring, with a column for each episode."""

    def __init__(
        self, reports: Reports, n_masks: int, max_value: float, horizon: int, shape: tuple[int, ...]
    ) -> None:
        self._reports = reports
        self._n_masks = n_masks
        self._noise_scale = reports.noise_scale(max_value)
        self._horizon = horizon
        self._held = reports.rounds_held(horizon)
        self._shape = shape
        self._report_shape = (*shape, n_masks)
        self._rounds_shape = (*shape, 2)
        episodes = math.prod(shape)
        if episodes * max(self._held, n_masks) > MAX_ROUNDS_HELD:
            raise ValueError(
                f"num_envs · (every + delay) and num_envs · n_masks must be at most "
                f"{MAX_ROUNDS_HELD:,}, got {episodes:,} · {max(self._held, n_masks):,}"
            )
        self._columns: Whole = np.arange(episodes) if shape else 0
        self._masks: Indices = np.zeros((self._held, episodes), np.int16)
        self._values: Floats = np.zeros((self._held, episodes))
        self._purchases: Floats = np.zeros((episodes, n_masks))
        self._rngs: dict[int, np.random.Generator] = {}

    @property
    def purchases(self) -> Floats:
        """The buyer's own purchases under each mask, in the rounds of the latest report."""
        return self._purchases.reshape(self._report_shape)

    def restart(self, seeds: Mapping[int, int]) -> None:
        for episode, seed in seeds.items():
            self._rngs[episode] = stream("reports", seed)

    def initial_info(self) -> Info:
        return self._info_without_report(np.zeros(self._shape, dtype=bool))

    def tell(
        self, lot: Lot, bought: Truth, paid: Numeric, x: Floats, value: Numeric
    ) -> tuple[Numeric, Info]:
        slot = lot.rounds_played % self._held
        self._masks[slot, self._columns] = choose(bought, lot.mask, _SKIPPED)
        self._values[slot, self._columns] = value

        played = lot.rounds_played + 1
        info = self._info_without_report(np.asarray(bought))
        if isinstance(played, int):
            reported = 0.0
            if self._is_due(played):
                reported = self._deliver(0, played, info["report"], info["report_rounds"])
            return reported - paid, info
        totals = np.zeros(self._shape)
        for episode in np.flatnonzero(self._is_due(played)).tolist():
            report = info["report"][episode]
            rounds = info["report_rounds"][episode]
            totals[episode] = self._deliver(episode, played.item(episode), report, rounds)
        return totals - paid, info

    def _is_due(self, played: Whole) -> Truth:
        """A report comes `delay` rounds after each period, and a last one at the horizon."""
        end = played - self._reports.delay
        ends_a_period = (end > 0) & (end % self._reports.every == 0)
        return (ends_a_period & (played < self._horizon)) | (played == self._horizon)

    def _info_without_report(self, purchased: Flags) -> Info:
        return {
            "purchased": purchased,
            "report": np.zeros(self._report_shape),
            "report_rounds": np.zeros(self._rounds_shape, dtype=np.int64),
        }

    def _deliver(self, episode: int, played: int, report: Floats, rounds: Indices) -> float:
        """Fill in `report` and its `rounds`, and give the report's sum over the masks bought."""
        every = self._reports.every
        first = max(played - 1 - self._reports.delay, 0) // every * every
        end = played if played == self._horizon else first + every  # the last takes all
        rounds[:] = first, end

        slots = np.arange(first, end) % self._held
        masks = self._masks[slots, episode]
        values = self._values[slots, episode]
        bought = masks != _SKIPPED
        self._purchases[episode] = np.bincount(masks[bought], minlength=self._n_masks)
        report[:] = np.bincount(masks[bought], values[bought], self._n_masks)
        if self._noise_scale:
            report += self._noise(episode, self._reports.periods(first, end))
        return float(report[self._purchases[episode] > 0].sum())

    def _noise(self, episode: int, periods: int) -> Floats:
        """The sum of k Laplace variables is the difference of two Gamma(k) ones."""
        gammas = self._rngs[episode].gamma(periods, self._noise_scale, (2, self._n_masks))
        noise: Floats = gammas[0] - gammas[1]
        return noise

    def save(self) -> State:
        return {
            "masks": self._masks,
            "values": self._values,
            "purchases": self._purchases,
            "rngs": self._rngs,
        }

    def restore(self, state: State) -> None:
        # Release 0.4.0 gave a single episode no axis, and had tuples as the generators' keys.
        self._masks = np.reshape(state["masks"], self._masks.shape)
        self._values = np.reshape(state["values"], self._values.shape)
        self._purchases = np.reshape(state["purchases"], self._purchases.shape)
        self._rngs = dict(enumerate(state["rngs"][key] for key in sorted(state["rngs"])))
