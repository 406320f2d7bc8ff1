"""What no copy of a user's code can be trusted to keep. Such an agent gets one warning."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Set

import numpy as np
from numpy.lib.array_utils import byte_bounds

WAY_OUT = (
    "put the agent and every value that it needs in a file, and name it as 'file.py:Name', "
    "which plays that file itself"
)
#: Code that has all of a set's words asks the interpreter about things that are not copied.
_REFLECTION = {
    "__subclasses__()": {"__subclasses__"},
    "gc": {"gc", "get_objects"},
    "sys.modules": {"sys", "modules"},
    "weak references": {"weakref"},
}


class Doubts:
    """It is shown everything that is pickled."""

    def __init__(self) -> None:
        self._reasons: set[str] = set()
        #: The first and the last address of each array. The pickler keeps the arrays alive.
        self._extents: list[tuple[int, int]] = []

    def see(self, thing: object) -> None:
        torch = sys.modules.get("torch")
        if isinstance(thing, np.ndarray) and thing.size:
            self._extents.append(byte_bounds(thing))
        elif torch and torch.nn.parameter.is_lazy(thing):
            pass  # it has no memory yet
        elif torch and isinstance(thing, torch.Tensor) and thing.layout == torch.strided:
            self._see_tensor(thing.data_ptr(), thing.numel() * thing.element_size())

    def _see_tensor(self, start: int, size: int) -> None:
        if start and size:
            self._extents.append((start, start + size))

    def see_cache(self, name: str, results: int) -> None:
        if results:
            self._reasons.add(f"{name} has cached results, which its copy lacks")

    def see_code(self, name: str, words: Set[str]) -> None:
        for what, its_words in _REFLECTION.items():
            if its_words <= words:
                self._reasons.add(f"{name} uses {what}, and a copy may find other things there")
        torch = sys.modules.get("torch")
        if torch and "torch" in words and torch.get_default_dtype() != torch.float32:
            self._reasons.add("torch's default dtype was changed, and each run starts from float32")

    def reasons(self) -> tuple[str, ...]:
        reasons = sorted(self._reasons)
        neighbours = itertools.pairwise(sorted(self._extents))
        if any(start < end for (_, end), (start, _) in neighbours):
            reasons.append("some of its arrays share memory, and their copies do not")
        return tuple(reasons)
