"""Second- and first-price auctions, single and vector. docs/sealed-bids.md is their reference."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np

from partinfo_gym.arrays import Flags, Floats
from partinfo_gym.envs import rendering
from partinfo_gym.envs.auction import Auction
from partinfo_gym.envs.observations import (
    Observation,
    space_with_shares,
    space_without_price,
    with_shares,
    without_price,
)
from partinfo_gym.envs.posted_price import PartiallyInformedAuctionEnv
from partinfo_gym.envs.purse import Purse, checked_budget
from partinfo_gym.envs.vector import PartiallyInformedAuctionVectorEnv, VectorRound
from partinfo_gym.sellers.rivals import make_rivals


class SealedBidEnv(PartiallyInformedAuctionEnv):
    """The seller's price is the top rival bid, and stays hidden. `last_round` has the payment."""

    #: The latest bid, and the lowest that would have won. A buyer must not read the latter.
    last_bid = (0.0, 0.0)

    def __init__(
        self,
        *,
        auction: str = "second-price",
        rivals: Any = None,
        reserve: float = 0.0,
        feedback: str = "win",
        bid_levels: int | None = None,
        budget: float | None = None,
        **arguments: Any,
    ) -> None:
        super().__init__(**arguments)
        rules = self.rules
        self.auction = Auction.checked(
            auction, self.market.max_value, reserve, feedback, bid_levels
        )
        rules.auction, rules.rivals = self.auction, make_rivals(rivals)
        if rules.rivals and rules.adaptive:
            raise ValueError(f"rivals={rivals!r} needs prices that do not react to the buyer")
        self.action_space = self.auction.action_space()
        self.observation_space = space_without_price(self.observation_space)
        if budget is not None:
            rules.budget = checked_budget(budget, self.horizon, self.market.price_scale)
            self._purse = Purse(rules.budget)
            self.observation_space = space_with_shares(self.observation_space)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        bid = min(self.auction.bid_of(action), self.budget_left)
        if self.rounds_played >= self._last_allowed_round:
            raise gym.error.ResetNeeded("no episode is running; call reset() before step()")
        slot, info = self._slot, self._nothing_revealed()
        mask, rival = self._masks[slot], self._prices[slot]
        won, paid = self.auction.clear(bid, rival)
        if won:
            info["x"][:], info["value"][()] = self._x[slot], self._values[slot]
            info["purchased"][()], info["paid"][()] = True, paid
            if self._purse:
                self._purse.pay(paid)
        if "rival_bid" in info:
            info["rival_bid"][()] = self.auction.shown(rival, won)
        reward = won * self._values[slot] - paid
        self._utility += reward
        self.last_round, self.last_bid = (
            (mask, paid, won, reward),
            (bid, self.auction.hurdle(rival)),
        )
        self.rounds_played += 1
        if self._adaptive:
            self._episode.seller.observe(mask, rival, won)
        if slot + 1 == self._block_length:
            self._load_block()
            slot = -1
        ended, limited = self.rounds_played == self._last_allowed_round, self._purse is not None
        return self._show(slot + 1), reward, ended and limited, ended and not limited, info

    def _nothing_revealed(self) -> dict[str, Any]:
        info = super()._nothing_revealed()
        return info | {key: np.zeros(()) for key in _added_keys(self.auction)}

    def _show(self, slot: int) -> Observation:
        self._slot = slot
        if self._adaptive:
            self._prices[slot] = self._episode.ask(self._masks[slot], self.rounds_played)
        return self._observe()

    def _observe(self) -> Observation:
        obs = without_price(super()._observe() if self._rows is None else self._rows[self._slot])
        if self._purse is None:
            return obs
        return with_shares(obs, self._purse.share, 1 - self.rounds_played / self.horizon)

    def _scene(self) -> rendering.Scene:
        return super()._scene()._replace(last_bid=self.last_bid[0])


class SealedBidVectorEnv(PartiallyInformedAuctionVectorEnv):
    _single_env = SealedBidEnv

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        assert self.rules.auction is not None
        self.auction = self.rules.auction
        self.last_bid: tuple[Floats, Floats] = (np.zeros(self.num_envs), np.zeros(self.num_envs))

    def _read(self, actions: Any) -> Floats:
        return self.auction.bids_of(actions, self.num_envs)

    def _play(self, wanted: Any, played: Flags) -> tuple[VectorRound, dict[str, Any]]:
        lanes, rivals = self._lanes, self._lanes.prices
        bids = np.minimum(wanted, self._purses.left) if self._purses else wanted
        won, paid = self.auction.clear(bids, rivals)
        won, paid = won & played, paid * played
        if self._purses:
            self._purses.pay(paid)
        self.last_bid = (bids, self.auction.hurdle(rivals))
        info = self._info(won, played | self._finished)
        info["paid"][:] = paid
        if "rival_bid" in info:
            info["rival_bid"][:] = self.auction.shown(rivals, won) * played
        first, rewards = lanes.rounds == 0, info["value"] - paid
        return VectorRound(lanes.masks, paid, won, rewards, played, lanes.markets, first), info

    def _offers(self) -> Observation:
        return without_price(super()._offers())

    def _info(self, bought: Flags, present: Flags) -> dict[str, Any]:
        info = super()._info(bought, present)
        for key in _added_keys(self.auction):
            info[key], info[f"_{key}"] = np.zeros(self.num_envs), info["_x"].copy()
        return info

    def _scene(self, lane: int) -> rendering.Scene:
        return super()._scene(lane)._replace(last_bid=self.last_bid[0][lane].item())


def _added_keys(auction: Auction) -> tuple[str, ...]:
    return ("paid",) if auction.feedback == "never" else ("paid", "rival_bid")
