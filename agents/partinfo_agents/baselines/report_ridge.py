"""A regression on private reports. benchmarks/experiments/tuning/reports.toml tunes it.

Values are in units of H, and evidence is counted in purchases whose values were seen exactly.
"""

from __future__ import annotations

import numpy as np

from partinfo_agents.buyer import AnyEnv, Buyer, Outcome, exact_chance
from partinfo_gym import Offer, Setting, checks
from partinfo_gym.arrays import Floats, Indices, unpack_bits

#: A guess at the variance of one value, against which a report's noise is weighed.
_VARIANCE = 0.04
#: Where it sees each value, it refits once their number has grown so much.
_GROWTH = 1.02


class ReportRidge(Buyer):
    """Pays up to a ridge regression of the value on the bits, with an effect for each mask.

    The regression starts at `start`. Each coefficient is held back by `weight` imaginary values,
    and each mask's effect by `mask_weight`.
    """

    def __init__(
        self,
        env: AnyEnv | Setting,
        seed: int | None = None,
        start: float = 0.5,
        weight: float = 8.0,
        mask_weight: float = 96.0,
    ) -> None:
        super().__init__(env, seed)
        self._start = checks.number("start", start, 0, 1)
        self._weight = checks.number("weight", weight, 0, 1e6, exclusive=True)
        self._mask_weight = checks.number("mask_weight", mask_weight, 0, 1e6, exclusive=True)
        self._counts_and_totals: dict[int, tuple[float, float]] = {}
        self._coefficients: Floats = np.zeros((self.setting.bits or 0) + 1)
        #: The regression's value of each mask that was asked for since the last refit.
        self._fitted: dict[int, float] = {}
        self._until_refit = 0.0
        self._values_seen = 0

    def mean(self, mask: int) -> float:
        if mask not in self._fitted:
            (row,) = self._design(np.array([mask]))
            self._fitted[mask] = self._start + float(row @ self._coefficients)
        count, total = self._counts_and_totals.get(mask, (0.0, 0.0))
        return (total + self._mask_weight * self._fitted[mask]) / (count + self._mask_weight)

    @exact_chance
    def limit(self, offer: Offer) -> float:
        return self.mean(offer.mask) * self.setting.max_value

    def update(self, offer: Offer, outcome: Outcome) -> None:
        if outcome.value is not None:
            self._add(offer.mask, outcome.value, count=1.0)
            self._values_seen += 1
            self._until_refit -= 1
            if self._until_refit <= 0:
                self._until_refit = (_GROWTH - 1) * self._values_seen
                self._refit()
        elif outcome.report_purchases is not None and outcome.report_purchases.any():
            self._add_report(outcome)
            self._refit()

    def _add_report(self, outcome: Outcome) -> None:
        """An entry for n purchases has the variance of n values, plus that of its noise."""
        reports = self.setting.reports
        assert reports and outcome.report_rounds
        assert outcome.report is not None and outcome.report_purchases is not None
        noise = 2 * reports.noise_scale(1.0) ** 2 * reports.periods(*outcome.report_rounds)
        for mask in np.flatnonzero(outcome.report_purchases).tolist():
            n = outcome.report_purchases.item(mask)
            self._add(mask, outcome.report.item(mask) / n, count=n**2 / (n + noise / _VARIANCE))

    def _add(self, mask: int, mean_value: float, count: float) -> None:
        earlier, total = self._counts_and_totals.get(mask, (0.0, 0.0))
        total += count * mean_value / self.setting.max_value
        self._counts_and_totals[mask] = (earlier + count, total)

    def _refit(self) -> None:
        design = self._design(np.array(list(self._counts_and_totals)))
        counts, totals = np.array(list(self._counts_and_totals.values())).T
        # What a mask's own effect takes up says nothing of the coefficients.
        weighted = design.T * (counts * self._mask_weight / (counts + self._mask_weight))
        gram = weighted @ design + self._weight * np.eye(design.shape[1])
        self._coefficients = np.linalg.solve(gram, weighted @ (totals / counts - self._start))
        self._fitted = {}

    def _design(self, masks: Indices) -> Floats:
        signs = 2.0 * unpack_bits(masks, self.setting.bits or 0) - 1
        return np.column_stack([np.ones(len(masks)), signs])
