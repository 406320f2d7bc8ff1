"""Random generators that belong to others: noticing their use, and putting them back."""

from __future__ import annotations

import pickle
import random
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import torch

Generator: TypeAlias = (
    "random.Random | np.random.RandomState | np.random.Generator | torch.Generator"
)


def global_generators() -> dict[str, Generator]:
    """Those behind `random.random`, `np.random.rand` and, if it is loaded, `torch.rand`."""
    functions = {"random": random.random, "numpy.random": np.random.rand}
    # No public name leads to these two generators, but their methods are bound to them.
    found: dict[str, Generator] = {
        module: getattr(function, "__self__")  # noqa: B009
        for module, function in functions.items()
    }
    if "torch" in sys.modules:
        found["torch"] = sys.modules["torch"].default_generator
    return found


def generators_among(things: Iterable[object]) -> list[Generator]:
    """Those of `things` that are generators with a state."""
    found: list[Generator] = []
    for thing in things:
        if isinstance(thing, random.Random | np.random.RandomState | np.random.Generator):
            found.append(thing)
        if "torch" in sys.modules and isinstance(thing, sys.modules["torch"].Generator):
            found.append(thing)
    return [one for one in found if not isinstance(one, random.SystemRandom)]


def reseed(generator: Generator, rng: np.random.Generator) -> None:
    """Give it a seed from its own state and `rng`. Torch's gets one from `rng` alone."""
    if not isinstance(generator, random.Random | np.random.RandomState | np.random.Generator):
        generator.manual_seed(int(rng.integers(2**62)))
        return
    seed = [int(generator.random() * 2**32), *rng.integers(2**32, size=2).tolist()]
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(seed).state
    elif isinstance(generator, np.random.RandomState):
        generator.seed(seed)
    else:
        generator.seed(str(seed))


class Checkpoint:
    """The states of some generators at one moment."""

    def __init__(self, generators: Iterable[Generator]) -> None:
        self._states = [(generator, _state_of(generator)) for generator in generators]

    def any_was_used(self) -> bool:
        return any(_state_of(generator) != state for generator, state in self._states)

    def restore(self) -> None:
        for generator, state in self._states:
            _set_state(generator, state)


@contextmanager
def global_generators_restored() -> Iterator[None]:
    checkpoint = Checkpoint(global_generators().values())
    try:
        yield
    finally:
        checkpoint.restore()


def _state_of(generator: Generator) -> bytes:
    if isinstance(generator, random.Random):
        return pickle.dumps(generator.getstate())
    if isinstance(generator, np.random.RandomState):
        return pickle.dumps(generator.get_state(legacy=False))
    if isinstance(generator, np.random.Generator):
        return pickle.dumps(generator.bit_generator.state)
    return generator.get_state().numpy().tobytes()


def _set_state(generator: Generator, state: bytes) -> None:
    if isinstance(generator, random.Random):
        generator.setstate(pickle.loads(state))
    elif isinstance(generator, np.random.RandomState):
        generator.set_state(pickle.loads(state))
    elif isinstance(generator, np.random.Generator):
        generator.bit_generator.state = pickle.loads(state)
    else:
        torch = sys.modules["torch"]
        generator.set_state(torch.frombuffer(bytearray(state), dtype=torch.uint8))
