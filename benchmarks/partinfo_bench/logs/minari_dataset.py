"""A log as a data set of Minari, which is imported only here."""

from __future__ import annotations

import importlib
import re
import warnings
from types import ModuleType
from typing import Any

import gymnasium as gym
import numpy as np

from partinfo_bench.logs.records import Records, has_allowance
from partinfo_gym import checks
from partinfo_gym.arrays import Array, Floats
from partinfo_gym.envs.observations import Encoder
from partinfo_gym.registration import ENV_ID


def export(log: Records, name: str) -> object:
    # Minari makes the folder before it reads the name, and so would leave an empty one behind.
    if not isinstance(name, str) or not re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v\d+", name):
        raise ValueError(f"name must be like 'partinfo/auto-v0', with a version; got {name!r}")
    minari = _import_minari()
    rewards = _env_rewards(log)
    episodes = [
        minari.data_collector.EpisodeBuffer(**_episode(log, rewards, episode))
        for episode in range(len(log.final_observation))
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is (set to )?None")  # such as the author's address
        dataset = minari.create_dataset_from_buffers(
            name,
            episodes,
            env=_env_of(log),
            observation_space=Encoder(log.setting, "flat").space(),
            action_space=gym.spaces.Discrete(2),
            algorithm_name=log.agent,
            description=(
                f"partinfo-gym log with seed={log.seed}, explore={log.explore} "
                f"and given_draws={log.given_draws}"
            ),
        )
    dataset.storage.update_metadata(_reference_scores(log))
    return dataset


def _env_of(log: Records) -> gym.Env[Any, Any] | None:
    if log.env_arguments is None:
        return None
    limit = log.setting.horizon
    if has_allowance(log):  # its episodes terminate, and no limit may truncate them
        limit += 1
    return gym.make(ENV_ID, max_episode_steps=limit, **log.env_arguments)


def _reference_scores(log: Records) -> dict[str, float]:
    """The expected returns of a coin and of the oracle on the logged offers.

    Under a budget the log holds neither, as each would have had other money left.
    """
    if has_allowance(log):
        return {}
    gains = log.truth.mean_value - log.price
    horizon = log.setting.horizon
    return {
        "ref_min_score": float(horizon * gains.mean() / 2),
        "ref_max_score": float(horizon * np.maximum(gains, 0).mean()),
    }


def _import_minari() -> ModuleType:
    try:
        importlib.import_module("h5py")
        return importlib.import_module("minari")
    except ModuleNotFoundError as error:
        raise checks.MissingExtraError(
            f'{error.name} is not installed; run: pip install "minari[hdf5]"'
        ) from None


def _env_rewards(log: Records) -> Floats:
    """Under private reports a price is paid at once, and the values come with a report."""
    if log.setting.reports is None:
        return log.reward
    rewards = np.where(log.affordable & (log.action == 1), -log.price, 0.0)
    rewards[log.reports.arrival] += log.reports.payout
    return rewards


def _episode(log: Records, rewards: Floats, episode: int) -> dict[str, object]:
    horizon = log.setting.horizon
    rows = slice(episode * horizon, (episode + 1) * horizon)
    is_last = np.arange(horizon) == horizon - 1
    has_budget = has_allowance(log)
    return {
        "seed": None if episode else log.seed,  # each later episode follows a plain reset
        "observations": np.vstack([log.observation[rows], log.final_observation[episode]]),
        "actions": log.action[rows],
        "rewards": rewards[rows],
        "terminations": is_last & has_budget,
        "truncations": is_last & (not has_budget),
        "infos": {key: _after_a_reset(column) for key, column in _infos(log, rows).items()},
    }


def _infos(log: Records, rows: slice) -> dict[str, Array]:
    infos: dict[str, Array] = {
        "propensity": log.propensity[rows],
        "purchased": log.affordable[rows] & (log.action[rows] == 1),
    }
    if log.setting.reports is None:
        return infos | {"x": log.x[rows]}
    reports = log.reports
    own = slice(*np.searchsorted(reports.arrival, [rows.start, rows.stop]))
    places = reports.arrival[own] - rows.start
    infos["report"] = np.zeros((log.setting.horizon, log.setting.n_masks))
    infos["report"][places] = reports.totals[own]
    infos["report_rounds"] = np.zeros((log.setting.horizon, 2), dtype=np.int64)
    infos["report_rounds"][places] = reports.rounds[own] - rows.start
    return infos


def _after_a_reset(column: Array) -> Array:
    """In Minari, entry 0 is the reset's, and entry t + 1 belongs to action t."""
    return np.concatenate([np.zeros_like(column[:1]), column])
