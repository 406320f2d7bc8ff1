"""The markets that a policy was trained on. In any other, its masks mean something else."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from partinfo_agents.training_wrappers import games_in
from partinfo_gym import Market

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
    def of(cls, model: BaseAlgorithm) -> TrainingMarkets | None:
        """None if it met a new market in every episode."""
        games = games_in(model.get_env())
        # `load` and `set_env` drop the last observation, so it has not trained on this env.
        got_its_env_later = model.num_timesteps > 0 and model._last_obs is None
        if not games or got_its_env_later:
            return cls()
        if any(game.resample_market for game in games):
            return None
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

    def _settings_to_change(self, market: Market) -> str:
        if not self.settings:
            return "the market_seed=... and the other settings that make it, if any can"
        planned = _settings_of(market)
        differing = [
            key for key in self.settings | planned if self.settings.get(key) != planned.get(key)
        ]
        keys = dict.fromkeys(["market_seed", *differing])
        return ", ".join(f"{key}={self.settings.get(key)!r}" for key in keys)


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
    for column in market.draw(np.random.default_rng(0), _ITEMS_COMPARED):
        digest.update(np.asarray(column, dtype=np.float32).tobytes())
    return digest.hexdigest()


def _settings_of(market: Market) -> dict[str, object]:
    try:
        settings = market.to_json()
    except ValueError:
        return {}
    del settings["version"]
    return settings
