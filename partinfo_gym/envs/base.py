"""What the single env, the vector env and a seat have in common."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import TypeAlias

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from partinfo_gym import checks, saving
from partinfo_gym.arrays import Flags, entry
from partinfo_gym.envs import rendering
from partinfo_gym.envs.observations import Encoder
from partinfo_gym.envs.rendering import Frame, LastRound, Scene
from partinfo_gym.game.account import Account
from partinfo_gym.game.feedback import Info, Lot
from partinfo_gym.game.mechanisms import Auction
from partinfo_gym.game.offers import ToCome
from partinfo_gym.game.reports import Reports
from partinfo_gym.game.rules import DEFAULT_HORIZON, Game
from partinfo_gym.game.setting import Observation, Setting
from partinfo_gym.markets.market import Market

#: Each of our single envs names it as a direct base, since skrl looks no further.
SingleEnv: TypeAlias = gym.Env[Observation, ArrayLike]

NOT_RUNNING = "no episode is running; call reset() first"
#: Minari passes the first to every env, and PettingZoo's test of an env the second.
_LIBRARIES_OPTIONS = ("minari_autoseed", "options")


def warn_of_options(options: Mapping[str, object] | None, known: Collection[str] = ()) -> None:
    """For those of `reset` that nothing here reads."""
    ignored = [key for key in options or () if key not in known and key not in _LIBRARIES_OPTIONS]
    if ignored:
        warnings.warn(
            f"reset ignores the option {ignored[0]!r}, and takes {', '.join(known) or 'none'}; "
            "to change the game, make a new env",
            stacklevel=3,
        )


def keeps_market(options: Mapping[str, object] | None) -> bool:
    """Whether the options of `reset` ask for the last episode's market again."""
    return checks.flag("keep_market", (options or {}).get("keep_market", False))


class ShowsSetting:
    """The facts of its `Setting` as attributes, which Gymnasium's wrappers do not pass on."""

    @property
    def _setting(self) -> Setting:
        raise NotImplementedError

    @checks.Fixed
    def n_masks(self) -> int:
        """The number of different masks."""
        return self._setting.n_masks

    @checks.Fixed
    def bits(self) -> int | None:
        """The number of bits in a mask. None if a mask is only an index."""
        return self._setting.bits

    @checks.Fixed
    def dim(self) -> int:
        """The number of features of an item."""
        return self._setting.dim

    @checks.Fixed
    def max_value(self) -> float:
        """H, the highest value or posted price."""
        return self._setting.max_value

    @checks.Fixed
    def horizon(self) -> int:
        """The number of rounds in an episode."""
        return self._setting.horizon

    @checks.Fixed
    def budget(self) -> float | None:
        """The money for each episode. None if there is no limit."""
        return self._setting.budget

    @checks.Fixed
    def auction(self) -> Auction | None:
        """The auction's rules. None at a posted price."""
        return self._setting.auction

    @checks.Fixed
    def reports(self) -> Reports | None:
        """The rules of private reports. None if a purchase shows the item at once."""
        return self._setting.reports


class GameAdapter(ShowsSetting, saving.Saved):
    """It holds a `game`, the buyer's `account`, and after a reset the `_offers`."""

    metadata = {"render_modes": list(rendering.MODES), "render_fps": 4}  # noqa: RUF012
    game: Game
    account: Account
    render_mode: str | None
    _offers: Lot | None

    _PARTS: tuple[str, ...] = ("game", "account", "_offers", "_encoder")
    #: What None stands for in these two arguments. The budget envs have others.
    _DEFAULT_HORIZON = DEFAULT_HORIZON
    _DEFAULT_BUDGET: str | None = None

    def _set_up(self, game: Game, shape: tuple[int, ...] = ()) -> None:
        for example in game.examples():
            example.check_seller()
        self.game = game
        self.account = Account(game, shape)
        self._encoder = Encoder(game.setting, game.obs_mode)
        self._offers = None

    def _set_render_mode(self, mode: str | None) -> None:
        self.render_mode = checks.choice("render_mode", mode, rendering.MODES) if mode else None

    @property
    def _setting(self) -> Setting:
        return self.game.setting

    @checks.Fixed
    def market(self) -> Market:
        """The market. Where episodes differ, a single env's is that of the current one."""
        if self._offers is not None and isinstance(self._offers.market, Market):
            return self._offers.market
        return self.game.market

    @property
    def action_masks(self) -> Callable[[], Flags]:
        """A call says whether skipping and buying are possible, as `MaskablePPO` asks."""
        if not self._has_action_mask:
            raise AttributeError("only an env with a posted price and a budget has action_masks")
        return lambda: self.account.allowed_actions(self._require_offers())

    @property
    def _has_action_mask(self) -> bool:
        return self.game.constraint is not None and self.game.auction is None

    def _with_any_action_mask(self, info: Info) -> Info:
        if self._has_action_mask:
            allowed = self.account.allowed_actions(self._require_offers())
            info["action_mask"] = allowed.astype(np.int8, order="C")
        return info

    def _require_offers(self) -> Lot:
        if self._offers is None:
            raise gym.error.ResetNeeded(NOT_RUNNING)
        return self._offers

    def observation(self) -> Observation:
        """The current offer, as the latest `step` or `reset` showed it."""
        return self._encoder.encode(self._require_offers(), self.account.left)

    def seed_for_agent(self, seed: int | None) -> int | None:
        """`seed`, or if it is None and the runner made this env, the run's."""
        return seed

    def unwatched(self) -> AbstractContextManager[None]:
        """Within it, reading the market is not put down to the agent. Only the runner watches."""
        return nullcontext()

    def last_round_of(self, index: int) -> LastRound | None:
        """What a sub-env's buyer saw of its latest round. A single env has only index 0."""
        last = self.account.round
        if last is None or self._offers is None or not entry(self._offers.rounds_played, index):
            return None
        return LastRound(
            mask=entry(last.mask, index),
            price=entry(last.paid if self.game.auction else last.price, index),
            bought=entry(last.bought, index),
            reward=entry(self.account.reward, index),
        )

    def _draw(self, index: int) -> Frame:
        offers = self._require_offers()
        last = self.account.round
        scene = Scene(
            rounds_played=entry(offers.rounds_played, index),
            offer=(entry(offers.mask, index), entry(offers.price, index)),
            last_round=self.last_round_of(index),
            utility=entry(self.account.utility, index),
            left=entry(self.account.left, index),
            last_bid=0.0 if last is None else entry(last.bid, index),
        )
        return rendering.draw(scene, self.game, self.render_mode)


class OneBuyerEnv(GameAdapter, SingleEnv):
    """One episode at a time, for one buyer: the single env, or a seat."""

    #: The rounds of all earlier episodes. With it, a wrapper can tell that it missed none.
    earlier_rounds = 0

    def _set_spaces(self) -> None:
        self.observation_space = self._encoder.space()
        self.action_space = self.game.mechanism.action_space()

    @property
    def rounds_played(self) -> int:
        """The rounds of the current episode so far."""
        return 0 if self._offers is None else int(self._offers.rounds_played)

    @property
    def budget_left(self) -> float:
        """The money that is left. It is infinite if there is no budget."""
        return math.inf if self.budget is None else float(self.account.left)

    @property
    def last_round(self) -> LastRound | None:
        """The mask, the price or an auction's payment, the purchase and the reward."""
        return self.last_round_of(0)

    @property
    def last_bid(self) -> tuple[float, float]:
        """The latest bid, and the lowest that would have won. A buyer must not read the latter."""
        last = self.account.round
        if last is None:
            return 0.0, 0.0
        return float(last.bid), float(self.game.mechanism.price_to_beat(last.price))

    def offers_to_come(self) -> ToCome | None:
        """Masks and prices from the current offer on, for scoring; None if they are unknown."""
        return None

    def render(self) -> Frame | None:
        """The last round and the current offer, as text or as a picture."""
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing unless gym.make is given a render_mode")
            return None
        return self._draw(0)


def single_env_of(env: object, otherwise: str = "") -> OneBuyerEnv:
    """The single env or the seat beneath any wrappers."""
    inner = getattr(env, "unwrapped", None)
    if not isinstance(inner, OneBuyerEnv):
        hint = f"; for a vector env use {otherwise}" if otherwise else ""
        raise ValueError(f"env must be a single PartiallyInformedAuction env, got {env!r}{hint}")
    return inner
