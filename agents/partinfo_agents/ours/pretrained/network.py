"""The network's forward pass in NumPy. `benchmarks/experiments/meta/train.py` has it in torch."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TypeAlias

import numpy as np

from partinfo_gym.arrays import Floats

#: The arrays of torch's `state_dict`, and "bonus".
Weights: TypeAlias = Mapping[str, Floats]
WEIGHTS_FILE = Path(__file__).with_name("weights.npz")


@cache
def shipped_weights() -> Weights:
    with np.load(WEIGHTS_FILE) as arrays:
        return dict(arrays)


def estimate(weights: Weights, inputs: Floats) -> tuple[Floats, Floats]:
    """Each offer's mean value, and the standard deviation of that estimate, as shares of H."""

    def linear(name: str, rows: Floats) -> Floats:
        return np.asarray(rows @ weights[f"{name}.weight"].T + weights[f"{name}.bias"])

    def layer(name: str, rows: Floats) -> Floats:
        return np.maximum(linear(name, rows), 0)

    count, bits, _ = inputs.shape
    each_bit = layer("bit_2", layer("bit_1", inputs.reshape(count * bits, -1)))
    offer = each_bit.reshape(count, bits, -1).mean(axis=1)
    outputs = linear("output", layer("offer_2", layer("offer_1", offer)))
    return outputs[:, 0], np.exp(outputs[:, 1])


def limits(weights: Weights, inputs: Floats, bonus_inputs: Floats) -> Floats:
    """The most to pay for each offer: its estimate, and a bonus for what buying it would teach."""
    means, deviations = estimate(weights, inputs)
    bonuses = np.exp((weights["bonus"] * bonus_inputs).sum(axis=1))
    return np.asarray(means + bonuses * deviations)
