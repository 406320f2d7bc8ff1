"""The Gymnasium environment. docs/environment.md is its reference."""

from __future__ import annotations

from typing import Any

import gymnasium as gym

from partinfo_gym import checks, saving
from partinfo_gym.envs.base import NOT_RUNNING, OneBuyerEnv
from partinfo_gym.game.offers import Offers, OfferStream
from partinfo_gym.game.rules import Game
from partinfo_gym.game.setting import Observation

BUDGET_HORIZON = 1000


class PartiallyInformedAuctionEnv(OneBuyerEnv):
    """Each round shows an item's mask and price; buying pays v(x) − price and reveals x.

    The keywords are those of `Game`. Their defaults give the paper's game.
    """

    _KIND = "env"

    def __init__(self, *, render_mode: str | None = None, **arguments: Any) -> None:
        self._set_render_mode(render_mode)
        self._set_up(self.make_game(**arguments))
        self._set_spaces()

    @staticmethod
    def make_game(**arguments: Any) -> Game:
        game = Game(**arguments)
        if game.rivals and game.seller_reacts:
            raise ValueError(f"rivals={game.rivals!r} needs prices that do not react to the buyer")
        return game

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        game, account, offers = self.game, self.account, self._offers
        choice = game.mechanism.decode(action)  # buy or skip; in an auction, a bid
        if offers is None or offers.rounds_played == game.horizon:
            raise gym.error.ResetNeeded(NOT_RUNNING)
        # A purchase pays the price, reveals the item x, and earns v(x) − price.
        info = account.settle(choice, offers)
        # The seller draws the next item, and shows only its mask h(x) and a price.
        offers.advance(account.bought)
        obs = self._encoder.encode(offers, account.left)
        ended = offers.rounds_played == game.horizon
        if game.constraint:  # the observation then shows the time, so the last round is a true end
            return obs, account.reward, ended, False, self._with_allowed(info)
        return obs, account.reward, False, ended, info

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=None if seed is None else checks.integer("seed", seed, 0))
        self.earlier_rounds += self.rounds_played
        self._offers = None  # in case a user's part raises below
        self._offers = offers = Offers(OfferStream(self.game, self.np_random))
        self.account.restart((), [offers.stream.seed])
        return self.observation(), self._with_allowed(self.account.first_info())

    def _save_parts(self) -> saving.State:
        offers = self._offers and self._offers.save()
        return {"game": self.game.arguments, "account": self.account.save(), "offers": offers}

    def _restore_parts(self, parts: saving.State) -> None:
        self._set_up(Game(**parts["game"]))
        self.account.restore(parts["account"])
        self._offers = parts["offers"] and Offers.restored(self.game, parts["offers"])


class BudgetEnv(PartiallyInformedAuctionEnv):
    """The same env, with a budget and short episodes by default."""

    @staticmethod
    def make_game(budget: Any = None, horizon: int = BUDGET_HORIZON, **arguments: Any) -> Game:
        budget = "default" if budget is None else budget
        return PartiallyInformedAuctionEnv.make_game(budget=budget, horizon=horizon, **arguments)
