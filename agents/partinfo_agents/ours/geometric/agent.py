"""Learn the market's geometry from what is bought, and trust it as far as the values bear it out.

This agent is ours, not the paper's, and it has no proof. Values are in units of H. With f a
regression of the value on the item, a mask's mean is

    μ(y) = E[f(x) | y] + E[v − f(x) | y].

A simulated market guesses the first term, and 0 the second. Purchases test both guesses.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from partinfo_agents.ours.geometric.guided_prior import GuidedPrior
from partinfo_agents.ours.geometric.market_model import MarketModel, NoHyperplanes
from partinfo_agents.ours.geometric.purchases import Purchases, Sums
from partinfo_agents.ours.models.value_prior import ValuePrior, largest_variance, within_dispersion
from partinfo_agents.ours.pooled import Pooled
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.game.setting import Setting

_REFIT_GROWTH = 1.35
_MAX_SIMULATED_DIM = 200
#: At this many skips for each purchase, the model's sureness about a mask is only half believed.
_DISTRUST = 256


class Geometric(Pooled):
    """Knows only the observation space. It decides as `pooled` does, from a better prior."""

    #: Until this many purchases it is `pooled`.
    FIRST_FIT = 6
    _market_type = MarketModel
    _guided_type = GuidedPrior

    def __init__(self, setting: Setting, seed: int | None = None, optimism: float = 2.0) -> None:
        super().__init__(setting, optimism)
        self._sampling_seed = int(stream("geometric", seed).integers(2**62))
        self._bits = setting.bits or 0
        self._bought = Purchases()
        self._market: MarketModel | None = None
        #: Priors on the first term, with a simulation to guide it and without; then on the sum.
        self._guided: GuidedPrior | None = None
        self._unguided = ValuePrior.initial(self._bits)
        self._whole: GuidedPrior | None = None

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        if bought:
            self._bought.add(mask, value / self.setting.max_value, x)
        super().observe(mask, price, bought, value, x)

    def _sureness(self, strength: float, purchases: int, starvation: float) -> float:
        """A model cannot be tested on a mask that is never bought, so there it fades."""
        doubt = starvation**2 / (starvation**2 + _DISTRUST**2)
        return 1 / ((1 - doubt) / strength + doubt / min(strength, purchases + 4))

    def _prior_of(self, masks: Indices) -> tuple[Floats, Floats]:
        if self._whole is None:
            return super()._prior_of(masks)
        return self._posterior(masks, Sums.of_nothing(len(masks)))

    def _refit(self) -> None:
        if self._purchases < self.FIRST_FIT:
            super()._refit()
            return
        self._next_refit = self._purchases * _REFIT_GROWTH
        masks = np.array(sorted(self._records))
        records = [self._records[mask] for mask in masks.tolist()]
        sums = self._bought.refit_and_sum(masks)
        offers = np.array([one.skips + one.purchases for one in records], dtype=float)
        self._refit_market(masks, offers)
        seen = sums.counts > 0
        self._refit_priors(masks[seen], sums.only(seen))
        means, strengths = self._posterior(masks, sums)
        for record, mean, strength in zip(records, means.tolist(), strengths.tolist(), strict=True):
            # The prior that, with the record's own purchases, gives this posterior.
            record.prior_strength = max(strength - record.purchases, 0.25)
            total = mean * (record.prior_strength + record.purchases)
            record.prior_mean = (total - record.total) / record.prior_strength

    def _refit_market(self, masks: Indices, offers: Floats) -> None:
        bought = self._bought
        if self._whole is None and self._bits and bought.dim <= _MAX_SIMULATED_DIM:
            self._market = self._market_type(bought.dim, self._bits)
        if self._market and not bought.full:
            rng = stream("simulation", self._sampling_seed, self._purchases)
            try:
                self._market.refit(bought, masks, offers, rng)
            except NoHyperplanes:
                self._market = None
                self._guided = None

    def _refit_priors(self, masks: Indices, sums: Sums) -> None:
        counts = sums.counts
        within = within_dispersion(counts, sums.values, sums.value_squares)
        self._prior = replace(self._prior, within=within)
        share = within_dispersion(counts, sums.fits, sums.fit_squares)
        if self._market:
            guesses = self._market.means(masks)
            self._guided = self._guided_type.fit(
                self._bits, masks, guesses, counts, sums.fits, share
            )
        else:
            self._unguided = self._unguided.refit(masks, counts, sums.fits, share)
        explained, _ = self._explained(masks, sums)
        share = sums.miss_squares.sum() / (counts @ largest_variance(explained))
        share = min(max(share, 1e-9), within)
        totals = _adjusted_totals(explained, sums)
        self._whole = GuidedPrior.fit(self._bits, masks, explained, counts, totals, share)

    def _explained(self, masks: Indices, sums: Sums) -> tuple[Floats, Floats]:
        """E[f(x) | y], and its variance over m(1−m)."""
        if self._market and self._guided:
            means, strengths = self._guided.for_masks(masks, self._market.means(masks))
        else:
            means, strengths = self._unguided.for_masks(masks)
        within = self._guided.within if self._guided else self._unguided.within
        evidence = strengths + sums.counts
        return (means * strengths + sums.fits) / evidence, within / evidence

    def _posterior(self, masks: Indices, sums: Sums) -> tuple[Floats, Floats]:
        """μ(y), and how many values that estimate is worth."""
        assert self._whole is not None
        explained, variances = self._explained(masks, sums)
        means, strengths = self._whole.for_masks(masks, explained)
        evidence = strengths + sums.counts
        means = np.clip((means * strengths + _adjusted_totals(explained, sums)) / evidence, 0, 1)
        variances += self._whole.within / evidence
        # The model has seen the same purchases, so no mask is surer than all of them make it.
        return means, 1 / (variances / self._prior.within + 1 / self._purchases)


def _adjusted_totals(explained: Floats, sums: Sums) -> Floats:
    """Each mask's total value, had the items bought been typical of it."""
    totals = explained * sums.counts + sums.values - sums.fits
    return np.clip(totals, -sums.counts, 2 * sums.counts)
