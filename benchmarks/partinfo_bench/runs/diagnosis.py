"""Where a run's regret came from: which kind of mistake, and which masks."""

from __future__ import annotations

from collections import deque

import numpy as np

from partinfo_bench.runs.records import CostlyMask
from partinfo_gym.arrays import Flags, Floats
from partinfo_gym.game.account import History
from partinfo_gym.game.rules import Game

_COSTLY_MASKS = 4
#: What an agent would pay is read off its last rounds: at most these, and half of the run.
_RECENT_ROUNDS = 2**14


class Diagnosis:
    def __init__(self, game: Game, rounds: int) -> None:
        self._game = game
        self._kept = min(max(rounds // 2, 1), _RECENT_ROUNDS)
        self._too_high = "overbidding" if game.auction else "overpaying"
        self._too_low = "underbidding" if game.auction else "missed bargains"
        #: They add up to the regret.
        self.parts = {self._too_high: 0.0, self._too_low: 0.0}
        if game.budget is not None:
            self.parts["unspent money"] = 0.0
        self._by_mask = np.zeros(game.setting.n_masks)
        self._recent: deque[Floats] = deque()

    def add(self, history: History, regrets: Floats, best_limits: Floats, unspent: float) -> None:
        """`unspent` is the part of the last round's regret that is for money left over."""
        regrets = regrets.copy()
        regrets[-1] -= unspent
        too_high = history.bought if self._game.is_threshold_game else history.bid > best_limits
        self.parts[self._too_high] += float(regrets[too_high].sum())
        self.parts[self._too_low] += float(regrets[~too_high].sum())
        if self._game.budget is not None:
            self.parts["unspent money"] += unspent
        np.add.at(self._by_mask, history.mask, regrets)

        self._recent.append(np.array([history.mask, history.price, history.bid, best_limits]))
        held = sum(batch.shape[1] for batch in self._recent)
        while held - self._recent[0].shape[1] >= self._kept:
            held -= self._recent.popleft().shape[1]

    def costly_masks(self) -> list[CostlyMask]:
        """Each with its regret, its mean value, the best limit, and what the agent would pay."""
        masks, prices, bids, limits = np.hstack(self._recent)[:, -self._kept :]
        costly = np.flatnonzero(self._by_mask > 0)
        worst_first = costly[np.argsort(-self._by_mask[costly], kind="stable")]
        rows = []
        for mask in worst_first[:_COSTLY_MASKS].tolist():
            own = masks == mask
            is_recent = own.any()
            row: CostlyMask = {
                "mask": mask,
                "regret": self._by_mask.item(mask),
                "worth": self._game.market.oracle.mean(mask),
                "best": float(limits[own].mean()) if is_recent else None,
                "pays": self._pays(prices[own], bids[own]) if is_recent else None,
            }
            rows.append(row)
        return rows

    def _pays(self, prices: Floats, bids: Floats) -> list[float | None]:
        """The least and the most that the agent would pay, to judge by these rounds."""
        if self._game.auction:
            return [float(bids.mean()), float(bids.mean())]
        return _limit_between(prices, buys=bids > 0)


def _limit_between(prices: Floats, buys: Flags) -> list[float | None]:
    """The prices, if any, on each side of the limit that best explains the choices."""
    order = prices.argsort()
    prices = prices[order]
    agreement = np.append(0, np.where(buys[order], 1, -1).cumsum())
    agreement[1:-1][prices[1:] == prices[:-1]] = -len(prices)  # a limit cannot part equal prices
    place = int(agreement.argmax())
    return [None, *prices.tolist(), None][place : place + 2]
