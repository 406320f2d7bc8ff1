"""What the network is shown of a market. Training and play share it, so it holds many markets."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from partinfo_gym.arrays import Flags, Floats, Indices

#: The number of inputs for each bit of an offer, and the number that the bonus depends on.
INPUTS = 19
BONUS_INPUTS = 4
_RIDGE = 0.5
#: Values are held this far from 0 and 1, so that their logits are finite.
_MARGIN = 1e-6
#: This brings the logits to about the size of the other inputs.
_LOGIT_SCALE = 4.0


class Memory:
    """Sums over the rounds of each of `count` markets. Values and prices are shares of H.

    Its inputs to the network are regressions of the bits and of the value on the item, and their
    inner products. Those do not change if the items are rotated, so it need not learn that.
    """

    def __init__(self, count: int, bits: int, dim: int) -> None:
        self._bits = bits
        self._dim = dim
        # A purchase is one row: its item, a one, its bits as ±1, its value's logit and its value.
        width = dim + 1 + bits + 2
        self._products = np.zeros((count, width, width))
        #: For each bit, and then for the logit: a slope for each feature, and an intercept.
        self._fits = np.zeros((count, bits + 1, dim + 1))
        self._lowest_price = np.ones(count)
        self.rounds = 0

    def add(self, bits: Indices, prices: Floats, bought: Flags, values: Floats, x: Floats) -> None:
        """Remember one round of each market. `values` and `x` count only where it `bought`."""
        self.rounds += 1
        self._lowest_price = np.minimum(self._lowest_price, prices)
        if not bought.any():
            return
        values = values[bought]
        logits = special.logit(np.clip(values, _MARGIN, 1 - _MARGIN))
        rows = np.column_stack(
            [
                math.sqrt(12) * (x[bought] - 0.5),  # a uniform feature gets a variance of 1
                np.ones(len(values)),
                2 * bits[bought] - 1,
                logits / _LOGIT_SCALE,
                2 * values - 1,
            ]
        )
        products = self._products[bought] + rows[:, :, None] * rows[:, None, :]
        self._products[bought] = products
        size = self._dim + 1
        penalised = products[:, :size, :size] + _RIDGE * np.eye(size)
        self._fits[bought] = np.linalg.solve(penalised, products[:, :size, size:-1]).mT

    @property
    def _purchases(self) -> Floats:
        return self._products[:, self._dim, self._dim]

    def inputs(self, bits: Indices) -> Floats:
        """For an offer in each market, an array of shape (count, bits, `INPUTS`).

        Each bit is turned so that the offer lies on its positive side.
        """
        signs = 2.0 * bits - 1
        purchases = self._purchases
        means = self._products[:, self._dim :, self._dim :] / (purchases + 1)[:, None, None]
        bit_means = means[:, 1:-2, :]

        slopes = self._fits[:, :, :-1]
        intercepts = self._fits[:, :, -1]
        inner = slopes @ slopes.mT
        lengths = np.sqrt(np.diagonal(inner, axis1=1, axis2=2) + 1e-3)
        cosines = inner / lengths[:, :, None] / lengths[:, None, :]
        to_value = signs * cosines[:, :-1, -1]
        to_others = cosines[:, :-1, :-1] * signs[:, :, None] * signs[:, None, :]
        to_others *= 1 - np.eye(self._bits)

        of_each_bit = [
            to_value,
            signs * inner[:, :-1, -1],
            lengths[:, :-1],
            signs * intercepts[:, :-1],
            to_others.sum(axis=2),
            np.square(to_others).sum(axis=2),
            _times(to_others, to_value),
            _times(to_others, to_others.sum(axis=2)),
            signs * bit_means[:, :, 0],
            signs * bit_means[:, :, -2],
            signs * bit_means[:, :, -1],
            signs * _times(bit_means[:, :, 1:-2], signs),
        ]
        of_the_market = [
            1 / np.sqrt(purchases + 1),
            purchases / (purchases + self._dim),
            lengths[:, -1],
            intercepts[:, -1],
            means[:, 0, -2],
            means[:, 0, -1],
            np.sqrt(means[:, -2, -2]),
        ]
        inputs = np.empty((*signs.shape, INPUTS), dtype=np.float32)
        inputs[:, :, : len(of_each_bit)] = np.stack(of_each_bit, axis=-1)
        inputs[:, :, len(of_each_bit) :] = np.stack(of_the_market, axis=-1)[:, None, :]
        return inputs

    def bonus_inputs(self, horizon: int) -> Floats:
        """What decides the worth of exploring, in an array of shape (count, `BONUS_INPUTS`)."""
        ones = np.ones_like(self._lowest_price)
        # The lowest of a few prices says little about how rare bargains are.
        dearness = self._lowest_price * self.rounds / (self.rounds + 3)
        elapsed = min(self.rounds / horizon, 1)
        return np.column_stack(
            [ones, 4 * dearness, 2 * elapsed * ones, np.log1p(self._purchases) / 2]
        )


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])
