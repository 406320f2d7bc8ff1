"""A batched policy on many episodes at once, and checking that it keeps their rows apart."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from partinfo_agents.freezing.calling import Caller, Convention, rows_of
from partinfo_agents.freezing.player import Shown, Thaw
from partinfo_agents.freezing.policy import Policy
from partinfo_gym.arrays import Array, Flags, Indices, stream
from partinfo_gym.game.setting import Observation

#: The most episodes in a batch, and about the most numbers that their offers may hold.
_MAX_ROWS = 256
_MAX_NUMBERS = 2**24
_ROWS_REPLAYED = 8
#: Rounding differs with a batch's size. It may move a bid by this share, or tip one close call.
_ROUNDING = 1e-3
_CLOSE_CALLS = 1


class RowsMixedError(Exception):
    """A policy's answers for an episode depend on the others in its batch."""


def batches(episodes: int, horizon: int, width: int) -> list[range]:
    """`width` is how many numbers a round holds."""
    size = min(max(_MAX_NUMBERS // (horizon * width), 1), _MAX_ROWS)
    return [range(first, min(first + size, episodes)) for first in range(0, episodes, size)]


def _sample_of(rows: int) -> Indices:
    """At most half of them, with both ends, in an order that no shift or reversal preserves."""
    others = stream("rows replayed", rows).permutation(rows).tolist()
    order = list(dict.fromkeys([rows - 1, 1, 0, *others]))
    return np.array(order[: min(max(rows // 2, 1), _ROWS_REPLAYED)])


class Batch:
    """One copy of a policy, for episodes that begin together."""

    def __init__(self, policy: Policy, convention: Convention, rows: int) -> None:
        self.policy = policy
        self._caller = Caller(policy.predict, convention)
        self._rows = rows
        self._sample = _sample_of(rows)
        self._inputs: list[Shown] = []
        self._answers: list[Array] = []

    def act(self, obs: Observation, masks: Flags | None) -> Array:
        if self.policy.statistics:
            obs = self.policy.statistics.normalised(obs)
        sample = self._sample
        self._inputs.append(Shown(rows_of(obs, sample), None if masks is None else masks[sample]))
        actions = self._caller.actions(obs, masks, self._rows)
        self._answers.append(actions[sample])
        return actions

    def is_repeated_by(self, caller: Caller) -> bool:
        """Whether a new copy answers the sample alike, without the other episodes."""
        again = [caller.actions(*one, len(self._sample)) for one in self._inputs]
        first = np.array(self._answers, dtype=float)
        differing = np.abs(first - again) > _ROUNDING * np.abs(first).max()
        return int(np.count_nonzero(differing)) <= _CLOSE_CALLS


@contextmanager
def checked_batch(thaw: Thaw, convention: Convention, rows: int) -> Iterator[Batch]:
    """At its end it warns, and raises `RowsMixedError`, unless the rows were kept apart."""
    with thaw() as (policy, _):
        batch = Batch(policy, convention, rows)
        yield batch
    if rows == 1:
        return
    with thaw() as (policy, _):
        if batch.is_repeated_by(Caller(policy.predict, convention)):
            return
    warnings.warn(
        f"{policy.name} answers an episode differently in another batch, so it mixes up its rows "
        "or draws at random. It played one episode at a time instead, which is slow",
        stacklevel=1,
    )
    raise RowsMixedError
