"""Where a run's regret came from: which kind of mistake, and which masks."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np

from partinfo_gym.arrays import Flags, Floats
from partinfo_gym.game.account import Round
from partinfo_gym.game.rules import Game

_COSTLY_MASKS = 4
#: What an agent would pay is read off its last rounds: at most these, and half of the run.
_RECENT_ROUNDS = 2**14


class Diagnosis:
    def __init__(self, game: Game, rounds: int) -> None:
        self._game, self._kept = game, min(max(rounds // 2, 1), _RECENT_ROUNDS)
        names = (
            ("overbidding", "underbidding") if game.auction else ("overpaying", "missed bargains")
        )
        #: They add up to the regret.
        self.parts = dict.fromkeys((*names, *["unspent money"] * (game.budget is not None)), 0.0)
        self._by_mask = np.zeros(game.setting.n_masks)
        self._recent: deque[Floats] = deque()

    def add(self, rounds: Round, regrets: Floats, best_limits: Floats, unspent: float) -> None:
        """`unspent` is the part of the last round's regret that is for money left over."""
        regrets = regrets - np.append(np.zeros(len(regrets) - 1), unspent)
        too_high = rounds.bought if self._game.is_threshold_game else rounds.bid > best_limits
        amounts = regrets[too_high].sum(), regrets[~too_high].sum(), unspent
        for name, amount in zip(self.parts, amounts, strict=False):
            self.parts[name] += float(amount)
        np.add.at(self._by_mask, rounds.mask, regrets)
        self._recent.append(np.array([rounds.mask, rounds.price, rounds.bid, best_limits]))
        while sum(one.shape[1] for one in self._recent) - self._recent[0].shape[1] >= self._kept:
            self._recent.popleft()

    def costly_masks(self) -> list[dict[str, Any]]:
        """Each with its regret, its mean value, the best limit, and what the agent would pay."""
        masks, prices, bids, limits = np.hstack(self._recent)[:, -self._kept :]
        costly = np.flatnonzero(self._by_mask > 0)
        rows = []
        for mask in costly[
            np.argsort(-self._by_mask[costly], kind="stable")[:_COSTLY_MASKS]
        ].tolist():
            row = {"mask": mask, "regret": self._by_mask.item(mask)}
            row |= {"worth": self._game.market.oracle.mean(mask), "best": None, "pays": None}
            if (own := masks == mask).any():
                row["best"] = float(limits[own].mean())
                if self._game.auction:
                    row["pays"] = [float(bids[own].mean())] * 2
                else:
                    row["pays"] = _limit_between(prices[own], bids[own] > 0)
            rows.append(row)
        return rows


def _limit_between(prices: Floats, buys: Flags) -> list[float | None]:
    """The prices, if any, on each side of the limit that best explains the choices."""
    order = prices.argsort()
    prices, agreement = prices[order], np.append(0, np.where(buys[order], 1, -1).cumsum())
    agreement[1:-1][prices[1:] == prices[:-1]] = -len(prices)  # a limit cannot part equal prices
    place = int(agreement.argmax())
    return [None, *prices.tolist(), None][place : place + 2]
