"""Estimate a policy's value from another agent's log, and compare with the true value."""

import numpy as np

from partinfo_bench import collect


def cheap_offers(obs):
    """The policy to evaluate. An observation ends with the price."""
    return obs[-1] < 0.4


log = collect("thompson", 20_000, seed=0, explore=0.2)
chances = log.chances(cheap_offers)
bought = log.action == 1

# How much likelier the policy was to take each logged action.
weights = np.where(bought, chances, 1 - chances) / log.propensity

# A model of what a purchase earns: the mean value bought under its mask, less the price.
values = (log.reward + log.price)[bought]
counts = np.bincount(log.mask[bought], minlength=log.setting.n_masks)
totals = np.bincount(log.mask[bought], values, minlength=log.setting.n_masks)
gains = (totals / np.maximum(counts, 1))[log.mask] - log.price
direct = chances * gains

estimates = {
    "inverse propensity": np.mean(weights * log.reward),
    "self-normalised": np.average(log.reward, weights=weights),
    "direct method": np.mean(direct),
    "doubly robust": np.mean(direct + weights * (log.reward - bought * gains)),
}
truth = log.true_value(cheap_offers)
print(f"{'true value':20}{truth:.4f}")
for name, estimate in estimates.items():
    print(f"{name:20}{estimate:.4f}  off by {estimate - truth:+.4f}")
