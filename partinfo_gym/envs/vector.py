"""The native vector env. For equal seeds it gives the same trajectories as `SyncVectorEnv`."""

from __future__ import annotations

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from partinfo_gym import checks
from partinfo_gym.arrays import Flags, Floats, Indices
from partinfo_gym.envs import rendering
from partinfo_gym.envs.actions import are_purchases
from partinfo_gym.envs.lanes import Lanes, batch_of_hagglers
from partinfo_gym.envs.observations import Observation, with_shares
from partinfo_gym.envs.posted_price import PartiallyInformedAuctionEnv
from partinfo_gym.envs.purse import Purses
from partinfo_gym.envs.shared_lanes import SharedLanes, SharedStream
from partinfo_gym.markets.market import Market


class VectorRound(NamedTuple):
    """The latest step. `played` is False where the step only reset the sub-env."""

    masks: Indices
    prices: Floats
    bought: Flags
    rewards: Floats
    played: Flags
    markets: list[Market]
    #: Where this was an episode's first round.
    first: Flags | bool = False


class PartiallyInformedAuctionVectorEnv(VectorEnv[Observation, Any, Any]):
    """`num_envs` independent episodes. Other keywords are those of the single env.

    With `streams="shared"` one generator serves all sub-envs. The distribution is the same and
    steps are quicker, but a sub-env's trajectory is no longer that of a single env.
    """

    metadata = {  # noqa: RUF012
        **PartiallyInformedAuctionEnv.metadata,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    #: Calls of `step` so far. With it, a wrapper can tell that it missed none.
    steps_taken = 0
    max_episode_steps: int | None = None
    streams = "separate"
    _single_env = PartiallyInformedAuctionEnv
    _purses: Purses | None = None

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        *,
        max_episode_steps: int | None = None,
        streams: str = "separate",
        **env_arguments: Any,
    ) -> None:
        single = self._single_env(**env_arguments)  # raises TypeError on unknown names
        self.num_envs = checks.integer("num_envs", num_envs, 1, 2**16)
        if not isinstance(autoreset_mode, AutoresetMode):
            names = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(checks.choice("autoreset_mode", autoreset_mode, names))
        self.autoreset_mode = autoreset_mode
        self.metadata = {**self.metadata, "autoreset_mode": autoreset_mode}
        self.rules, self.render_mode = single.rules, single.render_mode
        if max_episode_steps not in (None, -1):  # to `gym.make`, -1 means no limit too
            self.max_episode_steps = checks.integer("max_episode_steps", max_episode_steps, 1)
            if self.max_episode_steps > self.horizon:
                gym.logger.warn(
                    f"max_episode_steps={max_episode_steps} has no effect, as episodes end at "
                    f"horizon={self.horizon}; raise horizon"
                )
        self.single_observation_space = single.observation_space
        self.single_action_space = single.action_space
        self.observation_space = batch_space(single.observation_space, self.num_envs)
        self.action_space = batch_space(single.action_space, self.num_envs)
        self.last_round: VectorRound | None = None
        self.streams = checks.choice("streams", streams, ("separate", "shared"))
        self._lanes = self._make_lanes()
        self._rngs: dict[int, np.random.Generator] = {}
        self._finished = np.zeros(self.num_envs, dtype=bool)
        self._utility = np.zeros(self.num_envs)
        if self.rules.budget is not None:
            self._purses = Purses(self.rules.budget, self.num_envs)

    def _make_lanes(self) -> Lanes | SharedLanes:
        """A market or a seller for each sub-env needs separate episodes, even from one stream."""
        rules = self.rules
        needs_rounds = rules.rivals and not getattr(rules.seller, "stochastic", False)
        if self.streams == "shared" and not rules.resample_market and not needs_rounds:
            hagglers = batch_of_hagglers(rules, self.num_envs)
            if hagglers or not rules.adaptive:
                return SharedLanes(rules, self.num_envs, hagglers)
        return Lanes(rules, self.num_envs)

    @checks.Fixed
    def horizon(self) -> int:
        return self.rules.horizon

    @checks.Fixed
    def market(self) -> Market:
        return self.rules.market

    @checks.Fixed
    def budget(self) -> float | None:
        return self.rules.budget

    @property
    def budget_left(self) -> Floats:
        return self._purses.left.copy() if self._purses else np.full(self.num_envs, np.inf)

    @property
    def rounds_played(self) -> Indices:
        """In each sub-env's current episode."""
        return self._lanes.rounds.copy()

    @property
    def utility(self) -> Floats:
        """The sum of each sub-env's rewards in its current episode."""
        return self._utility.copy()

    @property
    def markets(self) -> list[Market]:
        """Each sub-env's market. They differ only under `resample_market`."""
        return self._lanes.markets

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        seeds = self._seeds(seed)
        chosen = self._reset_mask(options)
        lanes = np.flatnonzero(chosen)
        if seeds[0] is not None and (chosen[0] or np.ndim(seed) == 0):
            super().reset(seed=seeds[0])
        elif not self._rngs and seeds == self._seeds(None) and self.np_random_seed != -1:
            seeds = self._seeds(self.np_random_seed)  # so that it repeats an unseeded run too
        self._seed_streams({lane: seeds[lane] for lane in lanes.tolist()})
        self._restart(lanes)
        return self._observe(), self._info(np.zeros_like(chosen), chosen)

    def step(self, actions: Any) -> tuple[Observation, Floats, Flags, Flags, dict[str, Any]]:
        wanted = self._read(actions)
        self._require_reset()
        lanes, played = self._lanes, ~self._finished
        someone_resets = np.count_nonzero(self._finished)
        if someone_resets and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                f"sub-envs {np.flatnonzero(~played).tolist()} have finished; "
                "call reset(options={'reset_mask': ...})"
            )
        last, info = self._play(wanted, played)
        self.last_round = last
        self._utility += last.rewards
        self.steps_taken += 1
        lanes.advance(played, last.bought)
        if someone_resets:
            self._restart(np.flatnonzero(~played))
        self._finished = lanes.rounds == min(self.horizon, self.max_episode_steps or self.horizon)
        truncated = self._finished.copy()
        if self.autoreset_mode is AutoresetMode.SAME_STEP and np.count_nonzero(truncated):
            self._move_to_final(info, truncated)
            self._restart(np.flatnonzero(truncated))
        terminated = np.zeros(self.num_envs, bool)
        if self._purses:  # the time is in the observation, so the horizon is a true end
            limit = self.max_episode_steps or np.inf
            terminated = truncated & (self.horizon <= limit)
            truncated &= limit <= self.horizon
        return self._observe(), last.rewards.copy(), terminated, truncated, info

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        self._require_reset()
        scenes = map(self._scene, range(self.num_envs))
        return tuple(rendering.draw(scene, self.rules, self.render_mode) for scene in scenes)

    def last_round_of(self, lane: int) -> tuple[int, float, bool, float] | None:
        """What the single env's `last_round` would be."""
        if self.last_round is None or not self._lanes.rounds[lane]:
            return None
        mask, price, bought, reward = (column[lane].item() for column in self.last_round[:4])
        return mask, price, bought, reward

    def generator_of(self, lane: int) -> np.random.Generator:
        """What the single env's `np_random` would be."""
        self._require_reset()
        return self._rngs[lane]

    def offers_to_come(self, lane: int) -> tuple[Indices, Floats] | None:
        """As the single env's. Under shared streams they depend on the other sub-envs too."""
        if self.rules.adaptive or self.streams == "shared" or not isinstance(self._lanes, Lanes):
            return None
        return self._lanes.peek(lane)

    def _read(self, actions: Any) -> Any:
        return are_purchases(actions, self.num_envs)

    def _play(self, wanted: Any, played: Flags) -> tuple[VectorRound, dict[str, Any]]:
        """Settle the current offers."""
        lanes, bought = self._lanes, wanted & played
        info = self._info(bought, played | self._finished)
        first, rewards = lanes.rounds == 0, info["value"] - lanes.prices * bought
        last = VectorRound(lanes.masks, lanes.prices, bought, rewards, played, lanes.markets, first)
        return last, info

    def _scene(self, lane: int) -> rendering.Scene:
        lanes, utility = self._lanes, self._utility[lane].item()
        offer = (lanes.masks[lane].item(), lanes.prices[lane].item())
        left = self._purses.left[lane].item() if self._purses else None
        rounds = lanes.rounds[lane].item()
        return rendering.Scene(rounds, offer, self.last_round_of(lane), utility, left)

    def _require_reset(self) -> None:
        if len(self._rngs) < self.num_envs:
            raise gym.error.ResetNeeded("no episode is running; call reset() on every sub-env")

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
            for lane, seed in seeds.items():
                if seed is not None or lane not in self._rngs:
                    self._rngs[lane] = seeding.np_random(seed)[0]
        elif given := [seed for seed in seeds.values() if seed is not None]:
            self._rngs = dict.fromkeys(range(self.num_envs), SharedStream.seeded(given))
        elif not self._rngs:
            self._rngs = dict.fromkeys(range(self.num_envs), self.np_random)

    def _reset_mask(self, options: dict[str, Any] | None) -> Flags:
        if options is None or "reset_mask" not in options:
            return np.ones(self.num_envs, dtype=bool)
        chosen = np.asarray(options["reset_mask"])
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise ValueError(
                f"reset_mask must be booleans of shape ({self.num_envs},), "
                f"got {chosen.dtype} of shape {chosen.shape}"
            )
        if not chosen.all():
            self._require_reset()
        return chosen

    def _restart(self, lanes: Indices) -> None:
        self._lanes.restart(lanes, [self._rngs[lane] for lane in lanes.tolist()])
        self._finished[lanes], self._utility[lanes] = False, 0.0
        if self._purses:
            self._purses.refill(lanes)

    def _observe(self) -> Observation:
        if self._purses is None:
            return self._offers()
        rounds_left = 1 - self._lanes.rounds / self.horizon
        return with_shares(self._offers(), self._purses.shares, rounds_left)

    def _offers(self) -> Observation:
        return self.rules.encoder.batch(self._lanes.masks, self._lanes.prices)

    def _info(self, bought: Flags, present: Flags) -> dict[str, Any]:
        x, values = self._lanes.reveal(bought)
        return {
            "x": x,
            "value": values,
            "purchased": bought.copy(),
            "_x": present.copy(),
            "_value": present.copy(),
            "_purchased": present.copy(),
        }

    def _move_to_final(self, info: dict[str, Any], ended: Flags) -> None:
        """Under same-step autoreset, the last round of an episode goes to `final_info`."""
        final: dict[str, Any] = {}
        for key in [key for key in info if not key.startswith("_")]:
            move_to_final(info, final, key, ended)
        final_obs = np.full(self.num_envs, None, dtype=object)
        shown = self._observe()
        for lane in np.flatnonzero(ended).tolist():
            if isinstance(shown, dict):
                final_obs[lane] = {key: column[lane].copy() for key, column in shown.items()}
            else:
                final_obs[lane] = shown[lane].copy()
        info.update(final_obs=final_obs, _final_obs=ended.copy())
        info.update(final_info=final, _final_info=ended.copy())


def move_to_final(info: dict[str, Any], final: dict[str, Any], key: str, ended: Flags) -> None:
    final[key], final[f"_{key}"] = np.zeros_like(info[key]), ended.copy()
    final[key][ended] = info[key][ended]
    info[key][ended] = 0


def vector_auction_of(env: object, otherwise: str) -> PartiallyInformedAuctionVectorEnv:
    """The native vector env beneath any wrappers."""
    auction = getattr(env, "unwrapped", None)
    if not isinstance(auction, PartiallyInformedAuctionVectorEnv):
        raise ValueError(
            f"env must be the native vector env of gym.make_vec, got {env!r}; "
            f"otherwise wrap each sub-env in {otherwise}"
        )
    return auction
