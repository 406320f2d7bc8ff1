"""Private reports: a feedback rule under which values arrive late, summed and noisy.

Rounds fall into periods of `every`. `delay` rounds after a period ends, the buyer gets the sum of
the values that it bought under each mask, plus Laplace noise of scale H/ε on every mask. One
round's value moves one sum by at most H, so a report is ε-differentially private for it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, choose, stream
from partinfo_gym.game.feedback import Feedback, OnOffer

MAX_MASKS = 2**12
MAX_ROUNDS_HELD = 2**27


@dataclass(frozen=True)
class Reports:
    """When reports come, and how noisy they are. With `epsilon=None` they are exact."""

    every: int = 250
    delay: int = 250
    epsilon: float | None = 1.0

    @classmethod
    def checked(cls, given: object, n_masks: int) -> Reports:
        """From "default", or a mapping of any of the fields. TOML has no None, so "none" serves."""
        given = {} if isinstance(given, str) and given == "default" else given
        if not isinstance(given, Mapping):
            raise ValueError(
                f'reports must be "default" or a dict of every, delay and epsilon, got {given!r}'
            )
        checks.known_keys("reports", given, vars(cls()))
        if n_masks > MAX_MASKS:
            raise ValueError(f"reports need at most {MAX_MASKS:,} masks, got {n_masks:,}")
        every, delay, epsilon = (vars(cls()) | dict(given)).values()
        return cls(
            checks.integer("reports every", every, 1, 10**7),
            checks.integer("reports delay", delay, 0, 10**7),
            None
            if epsilon in (None, "none")
            else checks.number("reports epsilon", epsilon, 1e-6, 1e6),
        )

    def noise_scale(self, max_value: float) -> float:
        return 0.0 if self.epsilon is None else max_value / self.epsilon

    def periods(self, first: int, end: int) -> int:
        """How many a report on these rounds sums, each with noise of its own."""
        return math.ceil((end - first) / self.every)

    def rounds_held(self, horizon: int) -> int:
        """The most rounds that can await their report."""
        return min(self.every + self.delay, horizon)


class ReportFeedback(Feedback):
    """It holds each episode's unreported rounds in a ring. A skipped round's mask is −1."""

    def __init__(
        self, reports: Reports, n_masks: int, max_value: float, horizon: int, shape: tuple[int, ...]
    ) -> None:
        self.every, self.delay, self.scale = (
            reports.every,
            reports.delay,
            reports.noise_scale(max_value),
        )
        self.horizon, self.held, self.shape = horizon, reports.rounds_held(horizon), shape
        if math.prod(shape) * max(self.held, n_masks) > MAX_ROUNDS_HELD:
            raise ValueError(
                f"num_envs · (every + delay) and num_envs · n_masks must be at most "
                f"{MAX_ROUNDS_HELD:,}, got {math.prod(shape):,} · {max(self.held, n_masks):,}"
            )
        self.masks, self.values = (
            np.zeros((self.held, *shape), np.int16),
            np.zeros((self.held, *shape)),
        )
        self.sub_envs, self.report_shape = tuple(np.indices(shape)), (*shape, n_masks)
        #: The buyer's own purchases under each mask, in the rounds of the latest report.
        self.purchases = np.zeros(self.report_shape)
        self.rngs: dict[tuple[int, ...], np.random.Generator] = {}

    def restart(self, indices: Any, seeds: Sequence[int]) -> None:
        episodes = [(index,) for index in indices.tolist()] if self.shape else [()]
        self.rngs.update(zip(episodes, (stream("reports", seed) for seed in seeds), strict=True))

    def nothing(self) -> dict[str, Any]:
        return self._info(np.zeros(self.shape, dtype=bool))

    def tell(
        self, offer: OnOffer, bought: Any, paid: Any, x: Any, value: Any
    ) -> tuple[Any, dict[str, Any]]:
        slot, played = offer.rounds_played % self.held, offer.rounds_played + 1
        place = (slot, *self.sub_envs) if self.shape else slot
        self.masks[place], self.values[place] = choose(bought, offer.mask, -1), value
        reward, info, end = 0.0 - paid, self._info(np.asarray(bought)), played - self.delay
        arrives = (end > 0) & (end % self.every == 0) & (played < self.horizon) | (
            played == self.horizon
        )
        if self.shape:
            for index in np.flatnonzero(arrives).tolist():
                reward[index] += self._deliver(info, (index,), played.item(index))
        elif arrives:
            reward += self._deliver(info, (), played)
        return reward, info

    def _info(self, purchased: Any) -> dict[str, Any]:
        rounds = np.zeros((*self.shape, 2), dtype=np.int64)
        return {
            "purchased": purchased,
            "report": np.zeros(self.report_shape),
            "report_rounds": rounds,
        }

    def _deliver(self, info: dict[str, Any], index: tuple[int, ...], played: int) -> float:
        """Put a report in `info`, and give the sum of its entries for the masks bought."""
        first = max(played - 1 - self.delay, 0) // self.every * self.every
        end = played if played == self.horizon else first + self.every  # the last takes all
        rounds: Any = (np.arange(first, end) % self.held, *index)
        masks, values, n_masks = self.masks[rounds], self.values[rounds], self.report_shape[-1]
        self.purchases[index] = np.bincount(masks[masks >= 0], minlength=n_masks)
        report: Floats = np.bincount(masks[masks >= 0], values[masks >= 0], n_masks).astype(float)
        if self.scale:  # the sum of k Laplace variables is the difference of two Gamma(k) ones
            gammas = self.rngs[index].gamma(
                math.ceil((end - first) / self.every), self.scale, (2, n_masks)
            )
            report += gammas[0] - gammas[1]
        info["report"][index], info["report_rounds"][index] = report, (first, end)
        return float(report[self.purchases[index] > 0].sum())
