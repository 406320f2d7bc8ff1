"""A run's episodes side by side, for a frozen policy that takes batches."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from partinfo_agents.freezing.batch import batches, checked_batch
from partinfo_agents.freezing.player import Player
from partinfo_gym import ObserveVectorLastRound
from partinfo_gym.envs.vector import PartiallyInformedAuctionVectorEnv
from partinfo_gym.game.account import History, RoundFields
from partinfo_gym.game.offers import DrawnAhead
from partinfo_gym.game.rules import Game
from partinfo_gym.game.separate_offers import SeparateOffers
from partinfo_gym.progress import Progress

#: An episode's own game, and its rounds.
Played: TypeAlias = tuple[Game, History]
#: A batch keeps all its rounds until it ends.
_MAX_HORIZON = 100_000


class _ConsecutiveEpisodes(PartiallyInformedAuctionVectorEnv):
    """Its sub-envs play what a single env with the generator `offers` would, one after another."""

    def __init__(self, game: Game, count: int, offers: np.random.Generator) -> None:
        super().__init__(count, AutoresetMode.DISABLED, **game.arguments)
        self._offers = SeparateOffers(self.game, count, stream=DrawnAhead)
        self._rngs = dict.fromkeys(range(count), offers)


def suits_batches(episodes: int, horizon: int) -> bool:
    return episodes > 1 and horizon <= _MAX_HORIZON


def play_in_batches(player: Player, game: Game, episodes: int, seed: int) -> Iterator[Played]:
    """The run's episodes, in order. It raises `RowsMixedError` if the policy is at fault."""
    with player.thaw() as (policy, _):
        policy.wrapped(player.env)  # it checks that the policy fits
        sees_last_round = policy.sees_last_round
    offers = np.random.default_rng(seed)
    progress = Progress("rounds", episodes * game.horizon)
    width = game.setting.dim + (game.setting.bits or game.setting.n_masks)
    for batch in batches(episodes, game.horizon, width):
        envs = _ConsecutiveEpisodes(game, len(batch), offers)
        options = {}
        if game.order == "file":
            options["start"] = [(seed * episodes + one) * game.horizon for one in batch]
        rounds = _play(player, envs, sees_last_round, options)
        yield from _by_episode(envs, rounds)
        progress.advance(len(batch) * game.horizon)


def _play(
    player: Player, envs: _ConsecutiveEpisodes, sees_last_round: bool, options: dict[str, list[int]]
) -> list[RoundFields]:
    wrapped: VectorEnv[Any, Any, Any] = ObserveVectorLastRound(envs) if sees_last_round else envs
    has_masks = hasattr(envs, "action_masks")
    rounds = []
    obs, _ = wrapped.reset(options=options)
    with checked_batch(player.thaw, player.convention, envs.num_envs) as batch:
        for _ in range(envs.horizon):
            actions = batch.act(obs, envs.action_masks() if has_masks else None)
            obs, *_ = wrapped.step(actions)
            assert envs.account.round_fields is not None
            rounds.append(envs.account.round_fields)
    return rounds


def _by_episode(envs: _ConsecutiveEpisodes, rounds: list[RoundFields]) -> Iterator[Played]:
    _, *columns = zip(*rounds, strict=True)
    by_episode = [np.stack(column, axis=1) for column in columns]
    games = envs.games_played
    for index, market in enumerate(envs.markets):
        history = History._make([market, *(column[index] for column in by_episode)])
        yield games[index] if isinstance(games, list) else games, history
