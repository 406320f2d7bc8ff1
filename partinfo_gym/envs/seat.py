"""One buyer's seat among many, as a Gymnasium env whose rivals are live agents."""

from __future__ import annotations

import copy
import reprlib
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from partinfo_gym import checks, saving
from partinfo_gym.arrays import stream
from partinfo_gym.envs.base import NOT_RUNNING, OneBuyerEnv, SingleEnv, warn_of_options
from partinfo_gym.envs.live_rivals import Model, Rival, as_rival, copied
from partinfo_gym.envs.many_buyers import AuctionHouse
from partinfo_gym.game.setting import Observation


class SeatEnv(OneBuyerEnv, SingleEnv):
    """A reset with a seed starts from newly seeded copies of the rivals. Without, they play on."""

    _KIND = "seat"
    _PARTS = (*OneBuyerEnv._PARTS, "_given")

    def __init__(
        self,
        house: AuctionHouse,
        buyer: str,
        rivals: Mapping[str, Rival | Model] | None = None,
        render_mode: str | None = None,
    ) -> None:
        self.buyer = checks.choice("buyer", buyer, house.possible_agents)
        #: The seat's own copy of the game, which has the `totals`.
        self.house = house if rivals is None else copy.deepcopy(house)
        #: The agents in the other seats, with what they have learned.
        self.rivals: dict[str, Rival] = {}
        #: The same, as they were given.
        self._given = None if rivals is None else self._checked(rivals)
        self._take_place()
        self._set_render_mode(render_mode)
        self._set_spaces()

    def _checked(self, rivals: Mapping[str, Rival | Model]) -> dict[str, Rival]:
        house = self.house
        others = [name for name in house.possible_agents if name != self.buyer]
        if not isinstance(rivals, Mapping) or rivals.keys() - {self.buyer} != set(others):
            raise ValueError(
                f"rivals must be a dict with an agent for each of {reprlib.repr(others)}, "
                f"got {reprlib.repr(rivals)}"
            )
        spaces = house.observation_spaces
        return {name: as_rival(name, rivals[name], spaces[name], house.auction) for name in others}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        self.game.mechanism.decode(action)  # before any rival has tossed a coin
        if not (self.rivals and self.house.agents):
            raise gym.error.ResetNeeded(NOT_RUNNING)
        own = self.buyer
        shown = self.house.observations()
        actions = {name: rival.act(shown[name]) for name, rival in self.rivals.items()}
        obs, rewards, terminated, truncated, infos = self.house.step(actions | {own: action})
        for name, rival in self.rivals.items():
            rival.learn(shown[name], actions[name], rewards[name], infos[name])
        info = {key: np.asarray(entry) for key, entry in infos[own].items()}
        return obs[own], rewards[own], terminated[own], truncated[own], info

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        if self._given is None:
            raise ValueError("this seat has no rivals to play; call env.seat(buyer, rivals=...)")
        warn_of_options(options)
        super().reset(seed=None if seed is None else checks.integer("seed", seed, 0))
        self.earlier_rounds += self.rounds_played
        house_seed = int(self.np_random.integers(2**62)) if seed is None else seed
        if seed is not None or not self.rivals:
            rng = stream("rivals", house_seed)
            self.rivals = {name: copied(rival, rng) for name, rival in self._given.items()}
        self.house.reset(house_seed)
        self._take_place()
        return self.observation(), self.account.initial_info()

    def _take_place(self) -> None:
        """The game, the account and the offers are those of its place in the house."""
        place = self.house.places[self.house.possible_agents.index(self.buyer)]
        self.game = place.game
        self.account = place.account
        self._encoder = place.encoder
        self._offers = place if self.rivals else None

    def _save_parts(self) -> saving.State:
        return {"given": self._given}

    def _restore_parts(self, parts: saving.State) -> None:
        self._given = parts["given"]
        self._take_place()
