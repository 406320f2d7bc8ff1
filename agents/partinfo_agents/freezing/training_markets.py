"""The markets that a policy was trained on. In any other, its masks mean something else."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from partinfo_agents.freezing.training_record import TrainingRecord
from partinfo_agents.freezing.training_wrappers import games_in
from partinfo_gym import Market
from partinfo_gym.envs import stack
from partinfo_gym.envs.base import OneBuyerEnv
from partinfo_gym.envs.vector import PartiallyInformedAuctionVectorEnv
from partinfo_gym.game.offers import OfferStream
from partinfo_gym.game.rules import Game

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

_ITEMS_COMPARED = 256
_OR_ON_PURPOSE = "To score it on markets that it never saw, use frozen(policy, new_markets=True)"


@dataclass(frozen=True)
class TrainingMarkets:
    #: There are none if the markets are unknown.
    fingerprints: tuple[str, ...] = ()
    #: Those that make the first of them, if any can.
    settings: dict[str, object] = field(default_factory=dict)

    @classmethod
    def of(cls, model: BaseAlgorithm) -> TrainingMarkets | TrainingFamily:
        games = games_in(model.get_env())
        if not games or TrainingRecord(vars(model)).got_its_env_later:
            return cls()
        if any(game.source.varies for game in games):
            return TrainingFamily.of(model.get_env())
        markets = dict.fromkeys(game.market for game in games)
        return cls(
            fingerprints=tuple(map(_fingerprint, markets)),
            settings=_settings_of(games[0].market),
        )

    def require(self, market: Market, label: str, run: str) -> None:
        """Refuse a run on any other market."""
        if _fingerprint(market) not in self.fingerprints:
            raise ValueError(
                f"{label} was trained on another market than that of {run}, where the masks mean "
                f"something else. To play its own market, give compare or your scenario "
                f"{self._settings_to_change(market)}. {_OR_ON_PURPOSE}"
            )

    def refuse_new_markets(self, label: str, scenario: str) -> None:
        """If its markets are unknown, the caller has asked for new ones, and needs no warning."""
        if self.fingerprints:
            raise ValueError(
                f"{label} was trained without resample_market, but {scenario!r} draws new "
                f"markets, where the masks mean something else. {_OR_ON_PURPOSE}"
            )

    def _settings_to_change(self, market: Market) -> str:
        if not self.settings:
            return "the market_seed=... and the other settings that make it, if any can"
        planned = _settings_of(market)
        differing = [
            key for key in self.settings | planned if self.settings.get(key) != planned.get(key)
        ]
        keys = dict.fromkeys(["market_seed", *differing])
        return ", ".join(f"{key}={self.settings.get(key)!r}" for key in keys)


@dataclass(frozen=True)
class TrainingFamily:
    """Those of a policy that met a new market in every episode. A test must have other ones."""

    #: By the seed of each sub-env, the fingerprint of the first market that it drew.
    first_markets: dict[int, str]

    @classmethod
    def of(cls, env: object) -> TrainingFamily:
        first_markets = {}
        for layer in stack.adapters(env):
            for rng in _generators_of(layer):
                seed = getattr(rng.bit_generator.seed_seq, "entropy", None)
                if isinstance(seed, int):
                    first_markets[seed] = _first_fingerprint(layer.game, seed)
        return cls(first_markets)

    def seeds_met(self, game: Game, seeds: list[int]) -> list[int]:
        """Those with which the game begins on a market that the policy was trained on."""
        shared = [seed for seed in seeds if seed in self.first_markets]
        return [
            seed for seed in shared if _first_fingerprint(game, seed) == self.first_markets[seed]
        ]


#: What is known of a policy's markets. None means that it may play any.
KnownTraining: TypeAlias = TrainingMarkets | TrainingFamily | None


def _generators_of(env: object) -> list[np.random.Generator]:
    """Those that draw its markets. There are none before its first reset."""
    if isinstance(env, OneBuyerEnv):
        return [env.np_random] if env.account.round else []
    if isinstance(env, PartiallyInformedAuctionVectorEnv) and env.account.round:
        return [env.generator_of(index) for index in range(env.num_envs)]
    return []


def _first_fingerprint(game: Game, seed: int) -> str:
    return _fingerprint(OfferStream(game, np.random.default_rng(seed)).market)


def warning_of_training_markets(label: str, scenario: str, seeds: list[int]) -> str:
    return (
        f"{label} was trained on markets that seed(s) {', '.join(map(str, seeds))} of {scenario!r} "
        "will play, so they are not new to it. Train and test with different values of "
        "market_seed"
    )


def warning_of_several_markets(label: str) -> str:
    return (
        f"{label} will play several markets, and which one it was trained on is unknown. Each "
        "seed is another market, where the masks mean something else. To play its own market, "
        "give compare or your scenario that market_seed=... (gym.make's default is 0) and its "
        f"other settings. {_OR_ON_PURPOSE}"
    )


def _fingerprint(market: Market) -> str:
    """From a sample of its items, since a table's market or a user's own may have no settings."""
    digest = hashlib.sha256(repr(market.epsilon).encode())
    for column in market.fitted_on.draw(np.random.default_rng(0), _ITEMS_COMPARED):
        digest.update(np.asarray(column, dtype=np.float32).tobytes())
    return digest.hexdigest()


def _settings_of(market: Market) -> dict[str, object]:
    try:
        settings = market.to_json()
    except ValueError:
        return {}
    del settings["version"]
    return settings
