"""Versions of pickled state."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

from partinfo_gym import checks

#: As it comes out of a pickle. Each part has a `TypedDict` for its own share.
State: TypeAlias = dict[str, Any]

#: By kind of object: a function from any earlier version's state to the current one.
UPGRADES: dict[str, Callable[[State], State]] = {}


def current(kind: str, state: State, version: int) -> State:
    """A copy of `state` as `version` has it, without the version."""
    if "version" in state:
        checks.format_version(f"this saved {kind}", state["version"], version)
    state = dict(state)
    if state.get("version") != version:
        state = UPGRADES[kind](state)
    state.pop("version", None)
    return state


class Saved:
    """Pickles its `_PARTS` as versioned plain state, so that they are free to change.

    Its other attributes are public, or a library's, and pickle as they are.
    """

    _KIND: str
    _PARTS: tuple[str, ...]

    def _save_parts(self) -> State:
        return {}

    def _restore_parts(self, parts: State) -> None:
        raise NotImplementedError

    def __getstate__(self) -> State:
        others = {name: part for name, part in vars(self).items() if name not in self._PARTS}
        return {"version": 1, "attributes": others, **self._save_parts()}

    def __setstate__(self, state: State) -> None:
        state = current(self._KIND, state, 1)
        vars(self).update(state["attributes"])
        self._restore_parts(state)
