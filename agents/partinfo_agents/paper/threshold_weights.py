"""Exponential weights on one mask's thresholds, in O(log m) time per round."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable
from math import expm1, log, log1p, tanh
from typing import TypeAlias

#: From the leaf up: a node, whether the path goes right there, and the buyers' share below it.
Path: TypeAlias = list[tuple[int, bool, float]]


class ThresholdWeights:
    """A balanced tree over the sorted thresholds, which start with equal weights.

    The node that splits [low, high) at `middle` stores ln(right weight / left weight) in
    `log_odds[middle]`. No weight itself is stored, so none can overflow.
    """

    def __init__(self, thresholds: Iterable[float]) -> None:
        self.thresholds = sorted(set(thresholds))
        self.log_odds = [0.0] * len(self.thresholds)
        spans = [(0, len(self.thresholds))]
        while spans:
            low, high = spans.pop()
            if high - low > 1:
                middle = (low + high) // 2
                self.log_odds[middle] = log((high - middle) / (middle - low))
                spans += [(low, middle), (middle, high)]

    def buyers(self, price: float) -> tuple[float, Path]:
        """The share of weight on thresholds ≥ price, and the path that `favour_buyers` needs."""
        low = 0
        high = len(self.thresholds)
        first = bisect_left(self.thresholds, price)
        if first == high:
            return 0.0, []
        nodes = []
        while low < first:
            middle = (low + high) >> 1
            nodes.append(middle)
            if first >= middle:
                low = middle
            else:
                high = middle
        share = 1.0
        path: Path = []
        log_odds = self.log_odds
        for node in reversed(nodes):
            right = 0.5 + 0.5 * tanh(0.5 * log_odds[node])
            if first >= node:
                path.append((node, True, share))
                share *= right
            else:
                path.append((node, False, share))
                share += right * (1 - share)
        return share, path

    def favour_buyers(self, path: Path, exponent: float) -> None:
        """Multiply the weights of the thresholds ≥ price by exp(exponent)."""
        growth = expm1(exponent)
        log_odds = self.log_odds
        for node, goes_right, share in path:
            if goes_right:  # the left child holds no buyers
                log_odds[node] += log1p(share * growth)
            else:  # the right child holds only buyers
                log_odds[node] += exponent - log1p(share * growth)
