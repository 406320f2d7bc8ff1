"""Learning from private reports, by weighing each by its noise and sharing evidence between masks.

This agent is ours, and it has no proof. Values are in units of H. A report on n purchases has mean
nμ and variance nσ² + 2b², where b is the scale of its noise.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import expit

from partinfo_agents.base import SettingError
from partinfo_agents.buyer import AnyEnv, Buyer, Outcome, exact_chance
from partinfo_agents.ours.models.cell_centres import cell_centres
from partinfo_agents.ours.models.laplace import as_normal
from partinfo_gym import Offer, Setting, checks
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.game.reports import MAX_MASKS, Reports

#: How far a mask's mean m may stray from the regression, as variances over m(1 − m).
_STRAYS = np.geomspace(3e-4, 0.5, 12)
#: On the logit scale, the prior's spread of the overall level.
_LEVEL = 1.5
#: A first guess at the variance within a mask over m(1 − m), and its weight in exact reports.
_DISPERSION = 0.25
_DISPERSION_WEIGHT = 4.0
#: It refits the regression, and places the cells again, once the rounds have grown so much.
_REFIT_GROWTH = 1.02
_CELLS_GROWTH = 2


class ReportPooled(Buyer):
    """A logistic regression on where each mask's cell lies is a prior, which its reports refine.

    `slopes` is the prior's spread of the logit over all items. `optimism` weighs a bonus for the
    masks that it hardly ever buys.
    """

    def __init__(
        self,
        env: AnyEnv | Setting,
        seed: int | None = None,
        slopes: float = 1.5,
        optimism: float = 1.0,
    ) -> None:
        super().__init__(env, seed)
        count = self.setting.n_masks
        bits = self.setting.bits or 0
        if count > MAX_MASKS:
            raise SettingError(
                f"report-pooled takes at most {MAX_MASKS:,} masks; pooled takes more"
            )
        # Without reports, each value is an exact report on one purchase.
        self._reports = self.setting.reports or Reports(every=1, delay=0, epsilon=None)
        self._optimism = checks.number("optimism", optimism, 0, 100)
        slopes = checks.number("slopes", slopes, 0, 100)
        self._slope = slopes / math.sqrt(max(bits, min(self.setting.dim, 20)))
        self._design = np.column_stack([np.full(count, _LEVEL), np.zeros((count, bits))])
        self._weights = np.zeros(bits + 1)
        #: What the reports say of each mask: the sum of their precisions, and of precision · mean.
        self._precisions = np.zeros(count)
        self._sums = np.zeros(count)
        self._dispersion = _DISPERSION
        self._dispersion_weight = _DISPERSION_WEIGHT
        self._means = np.full(count, 0.5)
        self._variances = np.full(count, 0.05)
        self._offers = [0] * count
        self._purchases = [0] * count
        self._rounds = 0
        self._next_refit = 0.0
        self._next_cells = 0.0

    @exact_chance
    def limit(self, offer: Offer) -> float:
        mask = offer.mask
        limit: float = self._means.item(mask)
        rarity = self._offers[mask] / (self._purchases[mask] + 1) / 8
        if rarity > 1:
            limit += math.sqrt(self._optimism * self._variances.item(mask) * math.log(rarity))
        return limit * self.setting.max_value

    def update(self, offer: Offer, outcome: Outcome) -> None:
        self._rounds += 1
        self._offers[offer.mask] += 1
        if outcome.bought:
            self._purchases[offer.mask] += 1
        if not self._take_in(offer.mask, outcome):
            return
        if self.setting.bits and self._rounds >= self._next_cells:
            self._next_cells = _CELLS_GROWTH * self._rounds
            self._place_cells(self.setting.bits)
        if self._rounds >= self._next_refit:
            self._next_refit = _REFIT_GROWTH * self._rounds
            self._refit()

    def _take_in(self, mask: int, outcome: Outcome) -> bool:
        """Add the round's value or report, and say whether it had one to learn from."""
        if outcome.value is not None:
            self._add(np.array([mask]), np.array([outcome.value]), n=np.ones(1), periods=1)
            return True
        purchases = outcome.report_purchases
        if outcome.report is None or outcome.report_rounds is None or purchases is None:
            return False
        if not purchases.any():
            return False
        masks = np.flatnonzero(purchases)
        first, end = outcome.report_rounds
        self._add(masks, outcome.report[masks], purchases[masks], self._reports.periods(first, end))
        return True

    def _place_cells(self, bits: int) -> None:
        rng = stream("cells", self._sampling_seed)
        centres = cell_centres(np.array(self._offers, dtype=float), bits, rng)
        self._design[:, 1:] = self._slope * centres

    def _add(self, masks: Indices, totals: Floats, n: Floats, periods: int) -> None:
        """The reported totals of these masks, each over n purchases."""
        mean = self._means[masks]
        scale = self._reports.noise_scale(1.0) * periods**0.5
        errors = totals / self.setting.max_value - n * mean
        doubt = n**2 * self._variances[masks]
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
        chances, precision = self._fit_regression()
        self._estimate_masks(chances, precision)

    def _fit_regression(self) -> tuple[Floats, Floats]:
        """Gauss–Newton steps, averaged over the strays by their evidence.

        It gives each stray's chance, and the precision of the weights under each.
        """
        seen = np.flatnonzero(self._precisions)
        design = self._design[seen]
        noise = 1 / self._precisions[seen]
        observed = self._sums[seen] * noise
        eye = np.eye(len(self._weights))
        for _ in range(3):
            prior = expit(design @ self._weights)
            slopes = design * (prior * (1 - prior))[:, None]
            targets = observed - prior + slopes @ self._weights
            spreads = noise + np.outer(_STRAYS, prior * (1 - prior))
            precision = eye + (slopes.T / spreads[:, None]) @ slopes
            moments = (targets / spreads) @ slopes
            weights = np.linalg.solve(precision, moments[..., None])[..., 0]
            explained = (weights * moments).sum(axis=1)
            misfit = (targets**2 / spreads + np.log(spreads)).sum(axis=1) - explained
            evidence = -(misfit + np.linalg.slogdet(precision)[1]) / 2
            evidence -= np.log(_STRAYS) / 2  # small strays are likelier
            chances = np.exp(evidence - evidence.max())
            chances /= chances.sum()
            self._weights += np.clip(chances @ weights - self._weights, -1, 1)
        return chances, precision

    def _estimate_masks(self, chances: Floats, precision: Floats) -> None:
        """Each mask's mean and variance, from the regression and from its own reports."""
        prior = expit(self._design @ self._weights)
        slopes = self._design * (prior * (1 - prior))[:, None]
        strays = np.outer(_STRAYS, prior * (1 - prior))
        kept = 1 / (1 + strays * self._precisions)
        covariance = np.linalg.inv(np.tensordot(chances, precision, 1))
        shared = ((slopes @ covariance) * slopes).sum(axis=1)
        self._means = (chances @ (kept * (prior + strays * self._sums))).clip(1e-4, 1 - 1e-4)
        self._variances = chances @ (kept * strays + kept**2 * shared)
