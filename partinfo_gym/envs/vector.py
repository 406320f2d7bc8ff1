"""The native vector env. For equal seeds it gives the same trajectories as `SyncVectorEnv`."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from gymnasium.wrappers.vector import DictInfoToList

from partinfo_gym import checks, saving
from partinfo_gym.arrays import Flags, Floats, Indices
from partinfo_gym.envs.base import NOT_RUNNING, GameAdapter
from partinfo_gym.envs.single import BudgetEnv, PartiallyInformedAuctionEnv
from partinfo_gym.game.rules import Game
from partinfo_gym.game.separate_offers import SeparateOffers
from partinfo_gym.game.setting import Observation
from partinfo_gym.game.shared_offers import SharedOffers, SharedStream
from partinfo_gym.markets.market import Market


class PartiallyInformedAuctionVectorEnv(GameAdapter, VectorEnv[Observation, Any, Any]):
    """`num_envs` independent episodes. Other keywords are those of the single env.

    With `streams="shared"` one generator serves all sub-envs. The distribution is the same and
    steps are quicker, but a sub-env's trajectory is no longer that of a single env.
    """

    metadata = {**GameAdapter.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    make_game = staticmethod(PartiallyInformedAuctionEnv.make_game)
    _KIND, _PARTS = "vector env", (*GameAdapter._PARTS, "_rngs", "_finished", "_everyone")

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        *,
        max_episode_steps: int | None = None,
        streams: str = "separate",
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        self.num_envs = checks.integer("num_envs", num_envs, 1, 2**16)
        self.streams = checks.choice("streams", streams, ("separate", "shared"))
        mode, names = (
            getattr(autoreset_mode, "value", autoreset_mode),
            [m.value for m in AutoresetMode],
        )
        self.autoreset_mode = AutoresetMode(checks.choice("autoreset_mode", mode, names))
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self._set_render_mode(render_mode)
        self._set_up_episodes(self.make_game(**arguments))
        self.max_episode_steps = None
        if max_episode_steps not in (None, -1):  # to `gym.make`, -1 means no limit too
            self.max_episode_steps = checks.integer("max_episode_steps", max_episode_steps, 1)
            if self.max_episode_steps > self.horizon:
                gym.logger.warn(
                    f"max_episode_steps={max_episode_steps} has no effect, as episodes end at "
                    f"horizon={self.horizon}; raise horizon"
                )
        self.single_observation_space = self._encoder.space()
        self.single_action_space = self.game.mechanism.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        #: Calls of `step` so far. With it, a wrapper can tell that it missed none.
        self.steps_taken = 0
        #: False where the latest step only reset the sub-env.
        self.played: Flags = np.zeros(self.num_envs, dtype=bool)

    def _set_up_episodes(self, game: Game) -> None:
        self._set_up(game, (self.num_envs,))
        shared = self.streams == "shared" and SharedOffers.can_serve(game, self.num_envs)
        self._offers = (SharedOffers if shared else SeparateOffers)(game, self.num_envs)
        self._rngs: dict[int, np.random.Generator] = {}
        self._everyone = np.ones(self.num_envs, dtype=bool)
        self._finished: Flags = ~self._everyone

    def step(self, actions: Any) -> tuple[Observation, Floats, Flags, Flags, dict[str, Any]]:
        choices = self.game.mechanism.decode_batch(actions, self.num_envs)
        offers, idle = self._running_offers(), self._finished.nonzero()[0]
        if len(idle) and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                f"sub-envs {idle.tolist()} have finished; call reset(options={{'reset_mask': ...}})"
            )
        self.played, self.steps_taken = ~self._finished, self.steps_taken + 1
        info = self.account.settle(choices, offers, self.played)
        offers.advance(self.played, self.account.bought)
        # Copies, as the account keeps these.
        rewards = self.account.reward.copy()
        info |= {key: column.copy() for key, column in info.items() if key != "x"}
        if len(idle):  # under next-step autoreset, these play no round
            self._restart(idle)
            for column in (rewards, *info.values()):
                column[idle] = 0
        info, limit = (
            _marked(self._with_allowed(info), self._everyone),
            self.max_episode_steps or np.inf,
        )
        self._finished = ended = offers.rounds_played == min(self.game.horizon, limit)
        terminated, truncated = np.zeros(self.num_envs, dtype=bool), ended.copy()
        if (
            self.game.constraint
        ):  # the observation then shows the time, so the horizon is a true end
            terminated, truncated = ended & (self.horizon <= limit), ended & (limit <= self.horizon)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and np.count_nonzero(ended):
            self._autoreset(info, ended.copy())
        return self.observation(), rewards, terminated, truncated, info

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        seeds = self._seeds(seed)
        chosen = self._reset_mask(options)
        indices = np.flatnonzero(chosen)
        if seeds[0] is not None and (chosen[0] or np.ndim(seed) == 0):
            super().reset(seed=seeds[0])
        elif not self._rngs and seeds == self._seeds(None) and self.np_random_seed != -1:
            seeds = self._seeds(self.np_random_seed)  # so that it repeats an unseeded run too
        self._seed_streams({index: seeds[index] for index in indices.tolist()})
        self._restart(indices)
        info = self._with_allowed(self.account.first_info())
        for column in info.values():
            column[~chosen] = 0
        return self.observation(), _marked(info, chosen)

    def render(self) -> tuple[Any, ...] | None:
        return tuple(map(self._draw, range(self.num_envs))) if self.render_mode else None

    @property
    def utility(self) -> Floats:
        """The sum of each sub-env's rewards in its current episode."""
        return np.array(self.account.utility)

    @property
    def markets(self) -> list[Market]:
        """Each sub-env's market. They differ only under `resample_market`."""
        market = self._offers.market
        return market if isinstance(market, list) else [market] * self.num_envs

    def last_round_of(self, index: int) -> tuple[Any, ...] | None:
        """What the single env's `last_round` would be."""
        return self._last_round(index)

    def generator_of(self, index: int) -> np.random.Generator:
        """What the single env's `np_random` would be."""
        self._running_offers()
        return self._rngs[index]

    def offers_to_come(self, index: int) -> Any:
        """As the single env's. Under shared streams they depend on the other sub-envs too."""
        return None if self.streams == "shared" else self._running_offers().to_come(index)

    def _running_offers(self) -> Any:
        if len(self._rngs) < self.num_envs:
            raise gym.error.ResetNeeded(NOT_RUNNING)
        return self._offers

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = checks.integer("seed", seed, 0)
            return list(range(first, first + self.num_envs))
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must hold {self.num_envs} seeds, got {len(seed)}")
        return [None if one is None else checks.integer("seed", one, 0) for one in seed]

    def _seed_streams(self, seeds: dict[int, int | None]) -> None:
        if self.streams == "separate":
            for index, seed in seeds.items():
                if seed is not None or index not in self._rngs:
                    self._rngs[index] = seeding.np_random(seed)[0]
        elif given := [seed for seed in seeds.values() if seed is not None]:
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
            self._running_offers()
        return chosen

    def _restart(self, indices: Indices) -> None:
        if len(indices):
            seeds = self._offers.restart(indices, [self._rngs[i] for i in indices.tolist()])
            self.account.restart(indices, seeds)
            self._finished[indices] = False

    def _autoreset(self, info: dict[str, Any], ended: Flags) -> None:
        """Under same-step autoreset, the last round of an episode goes to `final_info`."""
        final_info: dict[str, Any] = {}
        for key in [key for key in info if not key.startswith("_")]:
            move_to_final(info, final_info, key, ended)
        final_obs, shown = np.full(self.num_envs, None, dtype=object), self.observation()
        for index in np.flatnonzero(ended).tolist():
            if isinstance(shown, dict):
                final_obs[index] = {key: column[index].copy() for key, column in shown.items()}
            else:
                final_obs[index] = shown[index].copy()
        self._restart(np.flatnonzero(ended))
        info.update(self._with_allowed({}), final_obs=final_obs, _final_obs=ended.copy())
        info.update(final_info=final_info, _final_info=ended.copy())

    def _save_parts(self) -> saving.State:
        parts = {"account": self.account.save(), "offers": self._offers.save()}
        return {
            "game": self.game.arguments,
            "rngs": self._rngs,
            "finished": self._finished,
            **parts,
        }

    def _restore_parts(self, parts: saving.State) -> None:
        self._set_up_episodes(Game(**parts["game"]))
        self._rngs, self._finished = parts["rngs"], parts["finished"]
        self.account.restore(parts["account"])
        self._offers.restore(parts["offers"])


class BudgetVectorEnv(PartiallyInformedAuctionVectorEnv):
    """The same env, with the defaults of `BudgetEnv`."""

    make_game = staticmethod(BudgetEnv.make_game)


def _marked(info: dict[str, Any], present: Flags) -> dict[str, Any]:
    """Gymnasium says under `_key` which sub-envs have an entry under `key`."""
    return info | {f"_{key}": present.copy() for key in info}


def move_to_final(info: dict[str, Any], final: dict[str, Any], key: str, ended: Flags) -> None:
    final[key], final[f"_{key}"] = np.zeros_like(info[key]), ended.copy()
    final[key][ended] = info[key][ended]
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
