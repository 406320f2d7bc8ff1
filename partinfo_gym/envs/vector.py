"""The native vector env. For equal seeds it gives the same trajectories as `SyncVectorEnv`."""

from __future__ import annotations

import math
from collections.abc import Sequence, Sized
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from gymnasium.wrappers.vector import DictInfoToList
from numpy.typing import ArrayLike

from partinfo_gym import checks, saving
from partinfo_gym.arrays import Array, Flags, Floats, Indices
from partinfo_gym.envs.base import NOT_RUNNING, GameAdapter, keeps_market, warn_of_options
from partinfo_gym.envs.manuals import with_arguments_of
from partinfo_gym.envs.rendering import Frame
from partinfo_gym.envs.single import BUDGET_HORIZON, BudgetEnv, PartiallyInformedAuctionEnv
from partinfo_gym.game.constraints import Constraint
from partinfo_gym.game.families import FamilyForm
from partinfo_gym.game.feedback import Info
from partinfo_gym.game.offers import ToCome
from partinfo_gym.game.rules import Form, Game
from partinfo_gym.game.separate_offers import SeparateOffers
from partinfo_gym.game.setting import Observation
from partinfo_gym.game.shared_offers import SharedOffers, SharedStream
from partinfo_gym.game.sources import Source
from partinfo_gym.markets.items import Items
from partinfo_gym.markets.market import Market
from partinfo_gym.markets.masks import Mask
from partinfo_gym.markets.valuations import Valuation
from partinfo_gym.sellers.base import Seller
from partinfo_gym.sellers.rivals import Rivals
from partinfo_gym.sellers.stochastic import Distribution

#: One seed s gives sub-env i the seed s + i.
Seeds: TypeAlias = int | Sequence[int | None] | None
#: What `step` gives: observations, rewards, `terminated`, `truncated` and `info`.
VectorStep: TypeAlias = tuple[Observation, Array, Array, Array, dict[str, Any]]


@with_arguments_of(PartiallyInformedAuctionEnv)
class PartiallyInformedAuctionVectorEnv(GameAdapter, VectorEnv[Observation, ArrayLike, Array]):
    """Many independent episodes of buying under a mask, stepped together in NumPy.

    `gym.make_vec` makes it for every id but the budget env's. In each round, each sub-env shows
    only a random item's mask and a price. A buyer sees the item and its value v(x) after buying.

    `make_vec` refuses `wrappers=` for this env. To use them, pass `vectorization_mode="sync"`,
    and put any `autoreset_mode` in `vector_kwargs`.

    Action space:
        An array of shape `(num_envs,)`, where 0 skips and 1 buys. In an auction it holds a bid
        or a level for each sub-env.

    Observation space:
        A float32 `Box` with a row for each sub-env. A row holds the mask's bits, any posted
        price, and under a budget the shares of the money and of the rounds that are left.

    Rewards:
        A purchase gives v(x) minus the payment, and a skip gives 0. `info` has the single env's
        keys, such as `purchased`, `x` and `value`, each with a row for each sub-env.

    Starting state:
        `reset(seed=s)` gives sub-env i the seed s + i. With `options={"reset_mask": ...}` it
        resets only some sub-envs. With `resample_market` or a `family`, each sub-env draws its own
        market, and `families` names where each came from. The option `"keep_market": True` gives
        each its last market again, while an automatic reset always draws a new one. Under
        `order="file"`, the option `"start"` takes one row for all, or a row for each sub-env.

    Episode end:
        `truncated` is true at step `horizon`. Under a budget, `terminated` is true instead.

    Args:
        num_envs: The number of sub-envs, from 1 to 65,536. Their offers may take up to 4 GB.
        autoreset_mode: When a finished sub-env is reset. Under "NextStep", the next step resets
            it and plays no round. Under "SameStep", the step that ends it resets it, and its last
            round is in `info["final_info"]`. Under "Disabled", you reset it.
        max_episode_steps: A time limit that cuts episodes short of `horizon`.
        streams: "separate" gives each sub-env the trajectory of a single env with its seed.
            "shared" draws for all from one generator, which is quicker, except with new
            markets, or your own source or reacting seller. Its uniform numbers lie on a grid of
            2⁻³², and a sub-env's items depend on `num_envs` and on the other sub-envs' resets.

    Example:
        >>> envs = gym.make_vec("PartiallyInformedAuction-v0", num_envs=8, bits=6)
        >>> obs, info = envs.reset(seed=0)
        >>> obs, rewards, terminated, truncated, info = envs.step(obs[:, -1] < 0.5)
        >>> obs.shape, rewards.shape
        ((8, 7), (8,))
    """

    metadata = {**GameAdapter.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    _KIND = "vector env"
    _PARTS = (*GameAdapter._PARTS, "_rngs", "_finished", "_everyone", "games_played")
    _offers: SeparateOffers | SharedOffers
    #: Whether a user's part raised while episodes were beginning. Only a whole reset mends that.
    _is_half_reset = False

    @checks.suggesting_keywords
    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        *,
        max_episode_steps: int | None = None,
        streams: str = "separate",
        dim: int | None = None,
        bits: int | None = None,
        market_seed: int | None = None,
        items: Form | Items | None = None,
        mask: Form | Mask | None = None,
        valuation: Form | Valuation | None = None,
        max_value: float | None = None,
        epsilon: float | None = None,
        market: Form | Market | None = None,
        resample_market: bool = False,
        family: FamilyForm | None = None,
        source: Source | None = None,
        order: str = "random",
        prices: Form | Seller | Distribution | None = None,
        horizon: int | None = None,
        obs_mode: str = "flat",
        auction: str | None = None,
        rivals: Form | Rivals | None = None,
        reserve: float = 0.0,
        feedback: str = "win",
        bid_levels: int | None = None,
        max_bid: float | None = None,
        budget: float | str | None = None,
        constraint: Constraint | None = None,
        reports: Form | None = None,
        render_mode: str | None = None,
    ) -> None:
        self.num_envs = checks.integer("num_envs", num_envs, 1, 2**16)
        self.streams = checks.choice("streams", streams, ("separate", "shared"))
        self.autoreset_mode = _checked_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self._set_render_mode(render_mode)
        game = Game(
            dim=dim,
            bits=bits,
            market_seed=market_seed,
            items=items,
            mask=mask,
            valuation=valuation,
            max_value=max_value,
            epsilon=epsilon,
            market=market,
            resample_market=resample_market,
            family=family,
            source=source,
            order=order,
            prices=prices,
            horizon=self._DEFAULT_HORIZON if horizon is None else horizon,
            obs_mode=obs_mode,
            auction=auction,
            rivals=rivals,
            reserve=reserve,
            feedback=feedback,
            bid_levels=bid_levels,
            max_bid=max_bid,
            budget=self._DEFAULT_BUDGET if budget is None else budget,
            constraint=constraint,
            reports=reports,
        )
        self._set_up_episodes(game)
        self.max_episode_steps = _checked_time_limit(max_episode_steps, game.horizon)
        self.single_observation_space = self._encoder.space()
        self.single_action_space = game.mechanism.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        #: Calls of `step` so far. With it, a wrapper can tell that it missed none.
        self.steps_taken = 0
        #: False where the latest step only reset the sub-env.
        self.played: Flags = np.zeros(self.num_envs, dtype=bool)

    def _set_up_episodes(self, game: Game) -> None:
        self._set_up(game, (self.num_envs,))
        if self.streams == "shared" and SharedOffers.can_serve(game, self.num_envs):
            self._offers = SharedOffers(game, self.num_envs)
        else:
            self._offers = SeparateOffers(game, self.num_envs)
        self._rngs: dict[int, np.random.Generator] = {}
        #: Those of the latest step, for scoring it. A sub-env may have begun another since.
        self.games_played = self._offers.game
        self._everyone = np.ones(self.num_envs, dtype=bool)
        #: True where an episode has ended, and the sub-env has not been reset since.
        self._finished: Flags = np.zeros(self.num_envs, dtype=bool)

    def step(self, actions: ArrayLike) -> VectorStep:
        """Play one round in each sub-env, and reset those that `autoreset_mode` says to."""
        choices = self.game.mechanism.decode_batch(actions, self.num_envs)
        lots = self._require_offers()  # the item that is up for sale in each sub-env

        # A sub-env whose episode ended on the previous step plays no round in this one.
        awaiting_reset = self._finished.nonzero()[0]
        if len(awaiting_reset) and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                f"sub-envs {awaiting_reset.tolist()} have finished; "
                "call reset(options={'reset_mask': ...})"
            )
        self.played = ~self._finished
        self.games_played = lots.game
        self.steps_taken += 1

        # The others play as the single env does.
        rewards, info = self.account.settle(choices, lots, may_buy=self.played)
        lots.advance(played=self.played, bought=np.asarray(self.account.bought))
        # Copies, since the account keeps these arrays and the caller may change them.
        rewards = np.array(rewards)
        info = _own_copy(info)

        # Next-step autoreset: they begin a new episode now, and show no result.
        if len(awaiting_reset):
            self._restart(awaiting_reset)
            rewards[awaiting_reset] = 0
            for column in info.values():
                column[awaiting_reset] = 0

        info = self._with_any_action_mask(info)  # under a budget, which actions are affordable
        info = _with_underscore_keys(info, present=self._everyone)
        terminated, truncated = self._endings()
        self._finished = terminated | truncated

        # Same-step autoreset: finished sub-envs restart at once, and `info` gains `final_info`.
        if self.autoreset_mode is AutoresetMode.SAME_STEP and np.count_nonzero(self._finished):
            self._reset_in_the_same_step(info)
        return self.observation(), rewards, terminated, truncated, info

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode in every sub-env, or in those of `options["reset_mask"]`."""
        warn_of_options(options, known=["reset_mask", "keep_market", "start"])
        starts = self._starts((options or {}).get("start"))
        keep_market = keeps_market(options)
        seeds = self._seeds(seed)
        chosen = self._reset_mask(options)
        is_unseeded = all(one is None for one in seeds)
        if seeds[0] is not None and (chosen[0] or not isinstance(seed, Sized)):
            super().reset(seed=seeds[0])
        elif is_unseeded and not self._rngs and self.np_random_seed != -1:
            seeds = self._seeds(self.np_random_seed)  # so that it repeats an unseeded run too

        indices = np.flatnonzero(chosen)
        self._seed_streams({index: seeds[index] for index in indices.tolist()})
        self._restart(indices, keep_market, starts)
        info = self._with_any_action_mask(self.account.initial_info())
        for column in info.values():
            column[~chosen] = 0
        return self.observation(), _with_underscore_keys(info, present=chosen)

    def render(self) -> tuple[Frame, ...] | None:
        """Each sub-env's last round and current offer, as text or as pictures."""
        if self.render_mode is None:
            return None
        return tuple(self._draw(index) for index in range(self.num_envs))

    @property
    def rounds_played(self) -> Indices:
        """The rounds of each sub-env's current episode so far."""
        return self._offers.rounds_played.copy()

    @property
    def budget_left(self) -> Floats:
        """Each sub-env's money. It is infinite if there is no budget."""
        if self.budget is None:
            return np.full(self.num_envs, math.inf)
        return np.array(self.account.left)

    @property
    def utility(self) -> Floats:
        """The sum of each sub-env's rewards in its current episode."""
        return np.array(self.account.utility)

    @property
    def last_bid(self) -> tuple[Floats, Floats]:
        """The latest bids, and the lowest that would have won. A buyer must not read the latter."""
        last = self.account.round
        if last is None:
            return np.zeros(self.num_envs), np.zeros(self.num_envs)
        return np.asarray(last.bid), np.asarray(self.game.mechanism.price_to_beat(last.price))

    @property
    def markets(self) -> list[Market]:
        """A new list of each sub-env's market. They differ only where resets draw new ones."""
        market = self._offers.market
        return market.copy() if isinstance(market, list) else [market] * self.num_envs

    @property
    def families(self) -> list[str | None]:
        """A new list with the name of each sub-env's family, or None without `family=`."""
        offers = self._require_offers()
        return [offers.venue_of(index).family for index in range(self.num_envs)]

    @property
    def starts(self) -> list[int]:
        """Under `order="file"`, the first row of each sub-env's episode."""
        offers = self._require_offers()
        return [offers.venue_of(index).start for index in range(self.num_envs)]

    def generator_of(self, index: int) -> np.random.Generator:
        """What the single env's `np_random` would be."""
        self._require_offers()
        return self._rngs[index]

    def offers_to_come(self, index: int) -> ToCome | None:
        """As the single env's. Under shared streams they depend on the other sub-envs too."""
        offers = self._require_offers()
        if self.streams == "shared" or isinstance(offers, SharedOffers):
            return None
        return offers.to_come(index)

    def _require_offers(self) -> SeparateOffers | SharedOffers:
        if len(self._rngs) < self.num_envs or self._is_half_reset:
            raise gym.error.ResetNeeded(NOT_RUNNING)
        return self._offers

    def _endings(self) -> tuple[Flags, Flags]:
        """Which sub-envs are now terminated, and which truncated."""
        rounds = self._offers.rounds_played
        at_horizon = rounds == self.game.horizon
        nowhere = np.zeros(self.num_envs, dtype=bool)
        at_time_limit = nowhere
        if self.max_episode_steps:
            at_time_limit = rounds == self.max_episode_steps
        if self.game.constraint:
            # The observation shows the rounds that are left, so the horizon is a true end.
            return at_horizon, at_time_limit
        return nowhere, at_horizon | at_time_limit

    def _seeds(self, seed: Seeds) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, Sized) or isinstance(seed, str):
            first = checks.integer("seed", seed, 0)
            return list(range(first, first + self.num_envs))
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must hold {self.num_envs} seeds, got {len(seed)}")
        return [None if one is None else checks.integer("seed", one, 0) for one in seed]

    def _starts(self, start: object) -> list[int | None]:
        if not isinstance(start, Sequence | np.ndarray) or not np.ndim(start):
            return [self.game.checked_start(start)] * self.num_envs
        if len(start) != self.num_envs:
            raise ValueError(f"start must hold {self.num_envs} rows, got {len(start)}")
        return [self.game.checked_start(row) for row in start]

    def _seed_streams(self, seeds: dict[int, int | None]) -> None:
        """A sub-env that gets no seed keeps the generator that it has."""
        if self.streams == "separate":
            for index, seed in seeds.items():
                if seed is not None or index not in self._rngs:
                    self._rngs[index] = seeding.np_random(seed)[0]
            return
        given = [seed for seed in seeds.values() if seed is not None]
        if given:
            self._rngs = dict.fromkeys(range(self.num_envs), SharedStream.seeded(given))
        elif not self._rngs:
            self._rngs = dict.fromkeys(range(self.num_envs), self.np_random)

    def _reset_mask(self, options: dict[str, Any] | None) -> Flags:
        if options is None or "reset_mask" not in options:
            return self._everyone
        chosen = np.asarray(options["reset_mask"])
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise ValueError(
                f"reset_mask must be booleans of shape ({self.num_envs},), "
                f"got {chosen.dtype} of shape {chosen.shape}"
            )
        if not chosen.all():
            self._require_offers()  # the others must have an episode already
        return chosen

    def _restart(
        self, indices: Indices, keep_market: bool = False, starts: list[int | None] | None = None
    ) -> None:
        if not len(indices):
            return
        sub_envs = indices.tolist()
        rngs = [self._rngs[index] for index in sub_envs]
        self._is_half_reset = True
        seeds = self._offers.restart(indices, rngs, keep_market, starts)
        self._is_half_reset = False
        self.account.restart_some(dict(zip(sub_envs, seeds, strict=True)))
        self._finished[indices] = False

    def _reset_in_the_same_step(self, info: dict[str, Any]) -> None:
        """The last round of each finished episode moves to `final_info` and `final_obs`."""
        ended = self._finished.copy()
        final_info: Info = {}
        for key in [key for key in info if not key.startswith("_")]:
            move_to_final(info, final_info, key, ended)
        final_obs = np.full(self.num_envs, None, dtype=object)
        obs = self.observation()
        for index in np.flatnonzero(ended).tolist():
            final_obs[index] = _row(obs, index)

        self._restart(np.flatnonzero(ended))
        self._with_any_action_mask(info)
        info["final_obs"] = final_obs
        info["_final_obs"] = ended.copy()
        info["final_info"] = final_info
        info["_final_info"] = ended.copy()

    def _save_parts(self) -> saving.State:
        return {
            "game": self.game.arguments,
            "rngs": self._rngs,
            "finished": self._finished,
            "account": self.account.save(),
            "offers": self._offers.save(),
        }

    def _restore_parts(self, parts: saving.State) -> None:
        self._set_up_episodes(Game(**parts["game"]))
        self._rngs = parts["rngs"]
        self._finished = parts["finished"]
        self.account.restore(parts["account"])
        self._offers.restore(parts["offers"])


@with_arguments_of(PartiallyInformedAuctionVectorEnv)
@with_arguments_of(BudgetEnv)
class BudgetVectorEnv(PartiallyInformedAuctionVectorEnv, VectorEnv[Observation, ArrayLike, Array]):
    """Many independent episodes of buying under a mask, each with a limited amount of money.

    `gym.make_vec("PartiallyInformedAuction-Budget-v0")` makes it.

    Action space:
        An array of shape `(num_envs,)`, where 0 skips and 1 buys. A purchase that a sub-env
        cannot afford counts as a skip. `info["action_mask"]` says which actions are possible.

    Observation space:
        A float32 `Box` with a row for each sub-env. A row holds the mask's bits, the price, the
        share of the budget that is left, and the share of the rounds that are left.

    Rewards:
        A purchase gives the item's value minus its price, and a skip gives 0.

    Starting state:
        Each episode starts with the whole budget. `reset(seed=s)` gives sub-env i the seed s + i.

    Episode end:
        `terminated` is true at step `horizon`. Running out of money does not end an episode.

    Args:
        num_envs: The number of sub-envs, from 1 to 65,536. Each has a budget of its own.

    Example:
        >>> envs = gym.make_vec("PartiallyInformedAuction-Budget-v0", num_envs=2, budget=20)
        >>> obs, info = envs.reset(seed=0)
        >>> envs.budget_left.tolist()
        [20.0, 20.0]
    """

    _DEFAULT_HORIZON = BUDGET_HORIZON
    _DEFAULT_BUDGET = "default"


def _checked_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if isinstance(mode, AutoresetMode):
        return mode
    names = [one.value for one in AutoresetMode]
    return AutoresetMode(checks.choice("autoreset_mode", mode, names))


def _checked_time_limit(steps: int | None, horizon: int) -> int | None:
    if steps in (None, -1):  # to `gym.make`, -1 means no limit too
        return None
    steps = checks.integer("max_episode_steps", steps, 1)
    if steps > horizon:
        gym.logger.warn(
            f"max_episode_steps={steps} has no effect, as episodes end at horizon={horizon}; "
            "raise horizon"
        )
    return steps


def _own_copy(info: Info) -> Info:
    """`x` is large, and the account does not keep it."""
    return {key: column if key == "x" else column.copy() for key, column in info.items()}


def _with_underscore_keys(info: Info, present: Flags) -> Info:
    """Gymnasium says under `_key` which sub-envs have an entry under `key`."""
    return info | {f"_{key}": present.copy() for key in info}


def _row(obs: Observation, index: int) -> Observation:
    if isinstance(obs, dict):
        return {key: np.take(column, index, axis=0) for key, column in obs.items()}
    return np.array(obs[index])


def move_to_final(info: Info, final: Info, key: str, ended: Flags) -> None:
    final[key] = np.zeros_like(info[key])
    final[key][ended] = info[key][ended]
    final[f"_{key}"] = ended.copy()
    info[key][ended] = 0


def vector_env_of(env: object, otherwise: str) -> PartiallyInformedAuctionVectorEnv:
    """The native vector env beneath any wrappers."""
    inner = getattr(env, "unwrapped", None)
    if not isinstance(inner, PartiallyInformedAuctionVectorEnv):
        raise ValueError(
            f"env must be the native vector env of gym.make_vec, got {env!r}; "
            f"otherwise wrap each sub-env in {otherwise}"
        )
    return inner


def require_info_as_dict(env: VectorEnv[Any, Any, Any], wrapper: str) -> None:
    layer = env
    while isinstance(layer, VectorWrapper):
        if isinstance(layer, DictInfoToList):
            raise ValueError(
                f"{wrapper} needs info as a dict, but env has DictInfoToList; apply that last, "
                f"as in DictInfoToList({wrapper}(envs))"
            )
        layer = layer.env
