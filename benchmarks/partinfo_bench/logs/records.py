"""What a log holds. `Log` adds what it does."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn, TypedDict, TypeVar

import numpy as np

from partinfo_gym.arrays import Array, Flags, Floats, Indices
from partinfo_gym.game.constraints import Constraint
from partinfo_gym.game.setting import Setting

#: The most memory that a log's arrays may take.
MAX_BYTES = 2**31


class Hidden(NamedTuple):
    """What the buyer could not see, with an entry for each round."""

    #: μ, the mean value of the offer's mask.
    mean_value: Floats
    #: 1 where the offer was affordable and μ was above the price.
    oracle_action: Indices
    #: The value less the price where the item was bought, under private reports too.
    reward: Floats


class SeenReports(NamedTuple):
    """The private reports that arrived, with a row for each. Rounds count from the log's start."""

    #: The round at whose end it came.
    arrival: Indices
    #: The first round that it covers, and the one after its last.
    rounds: Indices
    #: The noisy total value of each mask.
    totals: Floats
    #: What the env paid out for it.
    payout: Floats


class Origin(TypedDict):
    """How a log was made."""

    #: For `gym.make`. None if the game reads a file, or holds a user's own parts.
    env_arguments: dict[str, Any] | None
    agent: str
    seed: int
    explore: float
    given_draws: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Records:
    observation: Floats
    mask: Indices
    price: Floats
    action: Indices
    propensity: Floats
    reward: Floats
    x: Floats
    episode: Indices
    affordable: Flags
    final_observation: Floats
    reports: SeenReports
    truth: Hidden
    setting: Setting
    env_arguments: dict[str, Any] | None
    agent: str
    seed: int
    explore: float
    given_draws: bool

    def __len__(self) -> int:
        return len(self.action)


class LoggedConstraint(Constraint):
    """A log holds no code, and so only the total of a user's own constraint."""

    def limit(self, *_: object) -> NoReturn:
        raise ValueError("a log does not hold its constraint's rules; see log.affordable")

    def spend(self, *_: object) -> NoReturn:
        self.limit()


def has_allowance(log: Records) -> bool:
    """Whether it was played under a budget or another constraint."""
    return log.setting.budget is not None or log.setting.constraint is not None


Kind = TypeVar("Kind", bound=Records)


def assembled(
    kind: type[Kind], arrays: Mapping[str, Array], setting: Setting, origin: Origin
) -> Kind:
    """From the arrays that `forms` names."""
    if setting.constraint is not None:
        setting = replace(setting, constraint=LoggedConstraint(float(setting.constraint.total)))
    return kind(
        observation=arrays["observation"],
        mask=arrays["mask"],
        price=arrays["price"],
        action=arrays["action"],
        propensity=arrays["propensity"],
        reward=arrays["reward"],
        x=arrays["x"],
        episode=arrays["episode"],
        affordable=arrays["affordable"],
        final_observation=arrays["final_observation"],
        reports=SeenReports(
            arrival=arrays["reports_arrival"],
            rounds=arrays["reports_rounds"],
            totals=arrays["reports_totals"],
            payout=arrays["reports_payout"],
        ),
        truth=Hidden(
            mean_value=arrays["truth_mean_value"],
            oracle_action=arrays["truth_oracle_action"],
            reward=arrays["truth_reward"],
        ),
        setting=setting,
        **origin,
    )


def arrays_of(log: Records) -> dict[str, Array]:
    """The other way. Each name is spelt out, so that a rename cannot change the format."""
    return {
        "observation": log.observation,
        "mask": log.mask,
        "price": log.price,
        "action": log.action,
        "propensity": log.propensity,
        "reward": log.reward,
        "x": log.x,
        "episode": log.episode,
        "affordable": log.affordable,
        "final_observation": log.final_observation,
        "reports_arrival": log.reports.arrival,
        "reports_rounds": log.reports.rounds,
        "reports_totals": log.reports.totals,
        "reports_payout": log.reports.payout,
        "truth_mean_value": log.truth.mean_value,
        "truth_oracle_action": log.truth.oracle_action,
        "truth_reward": log.truth.reward,
    }


class ArrayType(NamedTuple):
    dtype: type[np.generic]
    shape: tuple[int, ...]

    @property
    def bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * math.prod(self.shape)


def forms(setting: Setting, rounds: int) -> dict[str, ArrayType]:
    """Every array of a log, by its name in the file."""
    width = (setting.bits or setting.n_masks) + len(setting.number_names())
    episodes = rounds // setting.horizon
    reports = episodes * _reports_in_an_episode(setting)
    return {
        "observation": ArrayType(np.float32, (rounds, width)),
        "mask": ArrayType(np.int64, (rounds,)),
        "price": ArrayType(np.float64, (rounds,)),
        "action": ArrayType(np.int64, (rounds,)),
        "propensity": ArrayType(np.float64, (rounds,)),
        "reward": ArrayType(np.float64, (rounds,)),
        "x": ArrayType(np.float64, (rounds, setting.dim)),
        "episode": ArrayType(np.int64, (rounds,)),
        "affordable": ArrayType(np.bool_, (rounds,)),
        "final_observation": ArrayType(np.float32, (episodes, width)),
        "reports_arrival": ArrayType(np.int64, (reports,)),
        "reports_rounds": ArrayType(np.int64, (reports, 2)),
        "reports_totals": ArrayType(np.float64, (reports, setting.n_masks)),
        "reports_payout": ArrayType(np.float64, (reports,)),
        "truth_mean_value": ArrayType(np.float64, (rounds,)),
        "truth_oracle_action": ArrayType(np.int64, (rounds,)),
        "truth_reward": ArrayType(np.float64, (rounds,)),
    }


def _reports_in_an_episode(setting: Setting) -> int:
    """One for each period whose delay ends before the horizon, and a last one at the horizon."""
    reports = setting.reports
    if reports is None:
        return 0
    return max(setting.horizon - 1 - reports.delay, 0) // reports.every + 1
