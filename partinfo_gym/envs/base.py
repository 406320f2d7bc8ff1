"""What the single env, the vector env and a seat have in common."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import gymnasium as gym
import numpy as np

from partinfo_gym import checks, saving
from partinfo_gym.arrays import Flags, filled
from partinfo_gym.envs import rendering
from partinfo_gym.envs.observations import Encoder
from partinfo_gym.game.account import Account
from partinfo_gym.game.rules import Game
from partinfo_gym.game.setting import Observation
from partinfo_gym.markets.market import Market

NOT_RUNNING = "no episode is running; call reset() first"


def _fact(name: str) -> Any:
    return checks.Fixed(lambda env: getattr(env.unwrapped.game.setting, name), name)


class ShowsSetting:
    """The facts of its `Setting` as attributes, which Gymnasium's wrappers do not pass on."""

    n_masks, bits, dim, max_value = map(_fact, ("n_masks", "bits", "dim", "max_value"))
    horizon, budget, auction, reports = map(_fact, ("horizon", "budget", "auction", "reports"))


class GameAdapter(ShowsSetting, saving.Saved):
    """It holds a `game`, the buyer's `account`, and after a reset the `_offers`."""

    metadata = {"render_modes": list(rendering.MODES), "render_fps": 4}  # noqa: RUF012
    _PARTS: tuple[str, ...] = ("game", "account", "_offers", "_encoder")

    def _set_up(self, game: Game, shape: tuple[int, ...] = ()) -> None:
        self.game, self.account, self._encoder = game, Account(game, shape), Encoder(game)
        self._offers: Any = None

    def _set_render_mode(self, mode: str | None) -> None:
        self.render_mode = mode and checks.choice("render_mode", mode, rendering.MODES)

    @checks.Fixed
    def market(self) -> Market:
        """Under `resample_market`, a single env's is that of the current episode."""
        current = getattr(self._offers, "market", None)
        return current if isinstance(current, Market) else self.game.market

    @property
    def budget_left(self) -> Any:
        left = self.account.left
        return filled(np.shape(left), math.inf) if self.budget is None else left + 0

    @property
    def rounds_played(self) -> Any:
        """In the current episode."""
        return 0 if self._offers is None else self._offers.rounds_played + 0

    @property
    def last_bid(self) -> tuple[Any, Any]:
        """The latest bid, and the lowest that would have won. A buyer must not read the latter."""
        if (last := self.account.round) is None:
            return (filled(np.shape(self.account.left), 0.0),) * 2
        return last.bid, self.game.mechanism.price_to_beat(last.price)

    @property
    def action_masks(self) -> Callable[[], Flags]:
        """A call says whether skipping and buying are possible, as `MaskablePPO` asks."""
        if self.game.auction or not self.game.constraint:
            raise AttributeError("only an env with a posted price and a budget has action_masks")
        return lambda: self.account.allowed_actions(self._running_offers())

    def _running_offers(self) -> Any:
        if self._offers is None:
            raise gym.error.ResetNeeded(NOT_RUNNING)
        return self._offers

    def observation(self) -> Observation:
        """The current offer, as the latest `step` or `reset` showed it."""
        return self._encoder.encode(self._offers, self.account.left)

    def seed_for_agent(self, seed: int | None) -> int | None:
        """`seed`, or if it is None and the runner made this env, the run's."""
        return seed

    def unwatched(self) -> AbstractContextManager[None]:
        """Within it, reading the market is not put down to the agent. Only the runner watches."""
        return nullcontext()

    def _last_round(self, *index: int) -> tuple[Any, ...] | None:
        """The mask, the price or an auction's payment, the purchase and the reward."""
        if (last := self.account.round) is None or not np.asarray(self.rounds_played)[index]:
            return None
        facts = (
            last.mask,
            last.paid if self.game.auction else last.price,
            last.bought,
            self.account.reward,
        )
        return tuple(np.asarray(fact)[index].item() for fact in facts)

    def _draw(self, *index: int) -> Any:
        offer, account = self._running_offers(), self.account
        facts = self.rounds_played, offer.mask, offer.price, account.utility, account.left
        rounds, mask, price, *rest = (
            np.asarray(fact)[index] for fact in (*facts, self.last_bid[0])
        )
        scene = rendering.Scene(rounds, (mask, price), self._last_round(*index), *rest)
        return rendering.draw(scene, self.game, self.render_mode or "")

    def _with_allowed(self, info: dict[str, Any]) -> dict[str, Any]:
        if self.game.constraint and not self.game.auction:
            info["action_mask"] = self.account.allowed_actions(self._offers).astype(np.int8, "C")
        return info


class OneBuyerEnv(GameAdapter, gym.Env[Observation, Any]):
    """One episode at a time, for one buyer: the single env, or a seat."""

    #: The rounds of all earlier episodes. With it, a wrapper can tell that it missed none.
    earlier_rounds = 0

    def _set_spaces(self) -> None:
        self.observation_space = self._encoder.space()
        self.action_space = self.game.mechanism.action_space()

    @property
    def last_round(self) -> tuple[Any, ...] | None:
        return self._last_round()

    def offers_to_come(self) -> Any:
        """Masks and prices from the current offer on, for scoring; None if they are unknown."""
        return None if self.game.seller_reacts else self._running_offers().to_come()

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing unless gym.make is given a render_mode")
            return None
        return self._draw()


def single_env_of(env: object, otherwise: str = "") -> OneBuyerEnv:
    """The single env or the seat beneath any wrappers."""
    inner = getattr(env, "unwrapped", None)
    if not isinstance(inner, OneBuyerEnv):
        hint = f"; for a vector env use {otherwise}" if otherwise else ""
        raise ValueError(f"env must be a single PartiallyInformedAuction env, got {env!r}{hint}")
    return inner
