"""The simplest use of private reports. benchmarks/experiments/tuning/reports.toml tunes it."""

from __future__ import annotations

import numpy as np

from partinfo_agents.buyer import AnyEnv, Buyer, Outcome, exact_chance
from partinfo_gym import Offer, Setting, checks


class ReportRatio(Buyer):
    """Pays up to a mask's reported total over its purchases, after `weight` values of `start`."""

    def __init__(
        self,
        env: AnyEnv | Setting,
        seed: int | None = None,
        start: float = 0.5,
        weight: float = 32.0,
    ) -> None:
        super().__init__(env, seed)
        weight = checks.number("weight", weight, 0, 1e6, exclusive=True)
        start = checks.number("start", start, 0, 1) * self.setting.max_value
        self._purchases = np.full(self.setting.n_masks, weight)
        self._totals = start * self._purchases

    @exact_chance
    def limit(self, offer: Offer) -> float:
        return float(self._totals.item(offer.mask) / self._purchases.item(offer.mask))

    def update(self, offer: Offer, outcome: Outcome) -> None:
        if outcome.report is not None and outcome.report_purchases is not None:
            # Where it bought nothing, an entry is only noise.
            self._totals += np.where(outcome.report_purchases > 0, outcome.report, 0.0)
            self._purchases += outcome.report_purchases
        elif outcome.value is not None:
            self._totals[offer.mask] += outcome.value
            self._purchases[offer.mask] += 1
