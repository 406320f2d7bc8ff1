"""Learning from private reports, by weighing each by its noise and sharing evidence between masks.

This agent is ours, and it has no proof. Values are in units of H. A report on n purchases has mean
nμ and variance nσ² + 2b², where b is the scale of its noise.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import expit

from partinfo_agents.base import SettingError
from partinfo_agents.buyer import Buyer, Outcome
from partinfo_agents.ours.models.cell_centres import cell_centres
from partinfo_agents.ours.models.laplace import as_normal
from partinfo_gym import Offer, checks
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.game.reports import MAX_MASKS, Reports

#: How far a mask's mean m may stray from the regression, as variances over m(1 − m).
_STRAYS = np.geomspace(3e-4, 0.5, 12)
#: On the logit scale, the prior's spread of the overall level.
_LEVEL = 1.5
#: A first guess at the variance within a mask over m(1 − m), and its weight in exact reports.
_DISPERSION, _DISPERSION_WEIGHT = 0.25, 4.0
#: It refits the regression, and places the cells again, once the rounds have grown so much.
_REFIT_GROWTH, _CELLS_GROWTH = 1.02, 2


class ReportPooled(Buyer):
    """A logistic regression on where each mask's cell lies is a prior, which its reports refine.

    `slopes` is the prior's spread of the logit over all items. `optimism` weighs a bonus for the
    masks that it hardly ever buys.
    """

    def __init__(
        self, env: Any, seed: int | None = None, slopes: float = 1.5, optimism: float = 1.0
    ) -> None:
        super().__init__(env, seed)
        count, bits = self.setting.n_masks, self.setting.bits or 0
        if count > MAX_MASKS:
            raise SettingError(
                f"report-pooled takes at most {MAX_MASKS:,} masks; pooled takes more"
            )
        # Without reports, each value is an exact report on one purchase.
        self._reports = self.setting.reports or Reports(1, 0, None)
        self._optimism = checks.number("optimism", optimism, 0, 100)
        self._slope = checks.number("slopes", slopes, 0, 100) / math.sqrt(
            max(bits, min(self.setting.dim, 20))
        )
        self._design = np.column_stack([np.full(count, _LEVEL), np.zeros((count, bits))])
        self._weights = np.zeros(bits + 1)
        #: What the reports say of each mask: the sum of their precisions, and of precision · mean.
        self._precisions, self._sums = np.zeros((2, count))
        self._dispersion, self._dispersion_weight = _DISPERSION, _DISPERSION_WEIGHT
        self._means, self._variances = np.full(count, 0.5), np.full(count, 0.05)
        self._offers, self._purchases = [0] * count, [0] * count
        self._rounds, self._next_refit, self._next_cells = 0, 0.0, 0.0

    def limit(self, offer: Offer) -> float:
        mask = offer.mask
        limit: float = self._means.item(mask)
        if (rarity := self._offers[mask] / (self._purchases[mask] + 1) / 8) > 1:
            limit += math.sqrt(self._optimism * self._variances.item(mask) * math.log(rarity))
        return limit * self.setting.max_value

    def update(self, offer: Offer, outcome: Outcome) -> None:
        self._rounds += 1
        self._offers[offer.mask] += 1
        self._purchases[offer.mask] += outcome.bought
        report, purchases, rounds = outcome.report, outcome.report_purchases, outcome.report_rounds
        if outcome.value is not None:
            self._add(np.array([offer.mask]), np.array([outcome.value]), np.ones(1), 1)
        elif report is not None and purchases is not None and rounds and purchases.any():
            masks = np.flatnonzero(purchases)
            self._add(masks, report[masks], purchases[masks], self._reports.periods(*rounds))
        else:
            return
        if self.setting.bits and self._rounds >= self._next_cells:
            self._next_cells, rng = (
                _CELLS_GROWTH * self._rounds,
                stream("cells", self._sampling_seed),
            )
            centres = cell_centres(np.array(self._offers, dtype=float), self.setting.bits, rng)
            self._design[:, 1:] = self._slope * centres
        if self._rounds >= self._next_refit:
            self._next_refit = _REFIT_GROWTH * self._rounds
            self._refit()

    def _add(self, masks: Indices, totals: Floats, n: Floats, periods: int) -> None:
        """The reported totals of these masks, each over n purchases."""
        mean, scale = self._means[masks], self._reports.noise_scale(1.0) * periods**0.5
        errors, doubt = totals / self.setting.max_value - n * mean, n**2 * self._variances[masks]
        within = self._dispersion * n * mean * (1 - mean)
        variances = within + 2 * scale**2
        # An entry tells of the variance within a mask only as far as that is its main error.
        trust = (within / (variances + doubt)) ** 2
        self._dispersion_weight += trust.sum()
        surprise = trust @ ((errors**2 - doubt - variances) / within) / self._dispersion_weight
        self._dispersion = float(np.clip(self._dispersion * (1 + surprise), 0.02, 1))
        if scale and periods == 1:
            errors, with_doubt = as_normal(errors, np.sqrt(within + doubt), scale)
            variances = np.maximum(with_doubt - doubt, within)
        self._precisions[masks] += n**2 / variances
        self._sums[masks] += (n * mean + errors) * n / variances

    def _refit(self) -> None:
        """Gauss–Newton steps for the regression, averaged over the strays by their evidence."""
        seen = np.flatnonzero(self._precisions)
        design, noise = self._design[seen], 1 / self._precisions[seen]
        observed, eye = self._sums[seen] * noise, np.eye(len(self._weights))
        for _ in range(3):
            prior = expit(design @ self._weights)
            slopes = design * (prior * (1 - prior))[:, None]
            targets = observed - prior + slopes @ self._weights
            spreads = noise + np.outer(_STRAYS, prior * (1 - prior))
            precision = eye + (slopes.T / spreads[:, None]) @ slopes
            moments = (targets / spreads) @ slopes
            weights = np.linalg.solve(precision, moments[..., None])[..., 0]
            misfit = (targets**2 / spreads + np.log(spreads)).sum(axis=1) - (weights * moments).sum(
                axis=1
            )
            evidence = -(misfit + np.linalg.slogdet(precision)[1]) / 2
            evidence -= np.log(_STRAYS) / 2  # small strays are likelier
            chances = np.exp(evidence - evidence.max())
            chances /= chances.sum()
            self._weights += np.clip(chances @ weights - self._weights, -1, 1)
        prior = expit(self._design @ self._weights)
        slopes = self._design * (prior * (1 - prior))[:, None]
        strays = np.outer(_STRAYS, prior * (1 - prior))
        kept = 1 / (1 + strays * self._precisions)
        shared = ((slopes @ np.linalg.inv(np.tensordot(chances, precision, 1))) * slopes).sum(
            axis=1
        )
        self._means = (chances @ (kept * (prior + strays * self._sums))).clip(1e-4, 1 - 1e-4)
        self._variances = chances @ (kept * strays + kept**2 * shared)
