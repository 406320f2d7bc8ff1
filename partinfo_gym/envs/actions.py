"""Actions as users send them, to booleans."""

from __future__ import annotations

import reprlib
from typing import Any

import numpy as np

from partinfo_gym.arrays import Flags

# Python and NumPy integers, booleans and whole floats all hash to these keys.
_PURCHASES = {0: False, 1: True}


def is_purchase(action: Any) -> bool:
    try:
        return _PURCHASES[action]
    except (KeyError, TypeError):
        pass
    if isinstance(action, list | tuple) or hasattr(action, "__array__"):
        array = np.asarray(action)
        if array.shape in ((), (1,)) and array.dtype.kind in "biuf" and array.item() in _PURCHASES:
            return _PURCHASES[array.item()]
    raise ValueError(f"action must be 0 (skip) or 1 (buy), got {reprlib.repr(action)}")


def are_purchases(actions: Any, num_envs: int) -> Flags:
    array = np.asarray(actions)
    if array.shape != (num_envs,):
        raise ValueError(f"actions must have shape ({num_envs},), got {array.shape}")
    bought: Flags = array == 1
    if array.dtype.kind not in "biuf" or np.count_nonzero(array) != np.count_nonzero(bought):
        invalid = array[~(bought | (array == 0))].tolist()
        if invalid:
            raise ValueError(f"actions must be 0 (skip) or 1 (buy), got {invalid[0]!r}")
    return bought
