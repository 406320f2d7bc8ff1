"""One buyer's seat among many, as a Gymnasium env whose rivals are live agents."""

from __future__ import annotations

import copy
import reprlib
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import stream
from partinfo_gym.envs import rendering
from partinfo_gym.envs.auction import FORMATS
from partinfo_gym.envs.live_rivals import as_rival, copied
from partinfo_gym.envs.many_buyers import AuctionHouse
from partinfo_gym.envs.observations import Observation
from partinfo_gym.envs.sealed_bid import SealedBidEnv


class _LiveBids:
    """Stands for the other seats in the env's rules, and is never asked for a bid.

    To agents and wrappers it is a seller that reacts and, under other masks, a rival who knows
    something of the item. That is what decides whether regret is defined.
    """

    def price(self, *_: Any) -> Any:
        raise ValueError("a seat's rivals are live agents, so their bids cannot be replayed")

    observe = price


class SeatEnv(SealedBidEnv):
    """A reset with a seed starts from newly seeded copies of the rivals. Without, they play on."""

    def __init__(
        self,
        house: AuctionHouse,
        buyer: str,
        rivals: Mapping[str, Any] | None = None,
        render_mode: str | None = None,
    ) -> None:
        self._name = checks.choice("buyer", buyer, house.possible_agents)
        self._place, auction = house.possible_agents.index(buyer), house.auction
        super().__init__(
            market=house.buyers[self._place].market,
            budget=house.buyers[self._place].budget,
            prices=_LiveBids(),
            auction=FORMATS[auction.first_price],
            feedback=auction.feedback,
            bid_levels=auction.levels,
            horizon=house.horizon,
            obs_mode=house.obs_mode,
            render_mode=render_mode,
        )
        self.auction = self.rules.auction = auction
        if not house.market.shares_one_mask:
            self.rules.rivals = _LiveBids().price
        self._given = None if rivals is None else self._checked(rivals, house)
        #: The agents in the other seats, with what they have learned.
        self.rivals: dict[str, Any] = {}
        #: The seat's own copy of the game, which has the `totals`.
        self.house = house if rivals is None else copy.deepcopy(house)

    def _checked(self, rivals: Mapping[str, Any], house: AuctionHouse) -> dict[str, Any]:
        others = [name for name in house.possible_agents if name != self._name]
        if not isinstance(rivals, Mapping) or rivals.keys() - {self._name} != set(others):
            raise ValueError(
                f"rivals must be a dict with an agent for each of {reprlib.repr(others)}, "
                f"got {reprlib.repr(rivals)}"
            )
        spaces = house.observation_spaces
        return {name: as_rival(name, rivals[name], spaces[name], house.auction) for name in others}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        if self._given is None:
            raise ValueError("this seat has no rivals to play; call env.seat(buyer, rivals=...)")
        gym.Env.reset(self, seed=None if seed is None else checks.integer("seed", seed, 0))
        house_seed = int(self.np_random.integers(2**62)) if seed is None else seed
        if seed is not None or not self.rivals:
            rng = stream("rivals", house_seed)
            self.rivals = {name: copied(rival, rng) for name, rival in self._given.items()}
        self._shown, _ = self.house.reset(house_seed)
        self.earlier_rounds += self.rounds_played
        self.rounds_played, self.last_round, self._last_allowed_round = 0, None, self.horizon
        self._purse = self.house.buyers[self._place].purse
        return self._shown[self._name], self._nothing_revealed()

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        self.auction.bid_of(action)  # before any rival has tossed a coin
        if self.rounds_played >= self._last_allowed_round:
            raise gym.error.ResetNeeded("no episode is running; call reset() before step()")
        house, name, shown, mask = self.house, self._name, self._shown, self._mask()
        actions = {other: rival.act(shown[other]) for other, rival in self.rivals.items()}
        self._shown, rewards, terminated, truncated, infos = house.step(actions | {name: action})
        for other, rival in self.rivals.items():
            rival.learn(shown[other], actions[other], rewards[other], infos[other])
        assert house.last_sale is not None
        info, bids = infos[name], house.last_sale.bids.copy()
        self.last_bid = (bids.pop(self._place), self.auction.hurdle(max(bids)))
        self.last_round = (mask, info["paid"], info["purchased"], rewards[name])
        self.rounds_played += 1
        arrays = {key: np.asarray(entry) for key, entry in info.items()}
        return self._shown[name], rewards[name], terminated[name], truncated[name], arrays

    def _mask(self) -> int:
        return self.house.buyers[self._place].masks[self.house.slot]

    def _observe(self) -> Observation:
        return self.house.buyers[self._place].observe(self.house.slot, self.rounds_played)

    def _scene(self) -> rendering.Scene:
        buyer, offer = self.house.buyers[self._place], (self._mask(), 0.0)
        left = buyer.purse.left if buyer.purse else None
        return rendering.Scene(
            self.rounds_played, offer, self.last_round, buyer.utility, left, self.last_bid[0]
        )
