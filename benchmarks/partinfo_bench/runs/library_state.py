"""The state that libraries keep for the whole process. A run neither inherits nor leaves any."""

from __future__ import annotations

import multiprocessing
import random
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from partinfo_gym.arrays import stream
from partinfo_gym.generators import global_generators_restored

T = TypeVar("T")


def seed_global_generators(seed: int) -> None:
    """For agents that draw from them. The numbers are not those that make the items."""
    random.seed(_global_seed(seed))
    np.random.seed(_global_seed(seed))  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].default_generator.manual_seed(_global_seed(seed))


def _global_seed(seed: int) -> int:
    return int(stream("global generators", seed).integers(2**32))


@contextmanager
def fresh_libraries(seed: int) -> Iterator[None]:
    """Within it, the libraries have their default settings, and their generators this seed."""
    with ExitStack() as undo:
        undo.enter_context(global_generators_restored())
        undo.enter_context(np.errstate(all="warn", under="ignore"))
        start_method = multiprocessing.get_start_method(allow_none=True)
        undo.callback(multiprocessing.set_start_method, start_method, force=True)
        seed_global_generators(seed)
        if "torch" in sys.modules:
            _reset_torch(seed, undo)
        else:  # an agent may import it inside a function
            finder = _AfterImport("torch", lambda: _reset_torch(seed, undo))
            sys.meta_path.insert(0, finder)
            undo.callback(sys.meta_path.remove, finder)
        yield


@contextmanager
def one_thread() -> Iterator[None]:
    """For the numerical libraries. Torch has a pool of its own, which `threadpoolctl` misses."""
    with ExitStack() as undo:
        torch = sys.modules.get("torch")
        if torch is not None:
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        undo.enter_context(threadpool_limits(1))
        yield


@contextmanager
def start_method_unset() -> Iterator[None]:
    """`set_start_method` works once in a process, but an agent's file is imported many times."""
    before = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method(None, force=True)
    try:
        yield
    finally:
        if multiprocessing.get_start_method(allow_none=True) is None:
            multiprocessing.set_start_method(before, force=True)


def _reset_torch(seed: int, undo: ExitStack) -> None:
    import torch

    def reset(read: Callable[[], T], write: Callable[[T], object], default: T) -> None:
        def put(setting: T) -> None:
            if read() != setting:
                write(setting)

        undo.callback(put, read())
        put(default)

    reset(torch.get_default_dtype, torch.set_default_dtype, torch.float32)
    reset(lambda: torch.empty(0).device, torch.set_default_device, torch.device("cpu"))
    reset(torch.is_grad_enabled, torch.set_grad_enabled, True)
    reset(torch.is_anomaly_enabled, torch.set_anomaly_enabled, False)
    reset(torch.get_num_threads, torch.set_num_threads, 1)
    reset(_determinism, _set_determinism, (False, False))
    undo.enter_context(_full_precision())
    distribution = torch.distributions.Distribution
    reset(
        lambda: getattr(distribution, "_validate_args", True),  # it has no public getter
        distribution.set_default_validate_args,
        True,
    )
    torch.default_generator.manual_seed(_global_seed(seed))


def _determinism() -> tuple[bool, bool]:
    import torch

    only_warns = torch.is_deterministic_algorithms_warn_only_enabled()
    return torch.are_deterministic_algorithms_enabled(), only_warns


def _set_determinism(setting: tuple[bool, bool]) -> None:
    import torch

    is_enabled, only_warns = setting
    torch.use_deterministic_algorithms(is_enabled, warn_only=only_warns)


@contextmanager
def _full_precision() -> Iterator[None]:
    """Torch has a switch for each backend, and an older one that answers only while they agree."""
    import torch

    # A backend follows the first unless it is set itself. Before torch 2.9 none has a switch.
    backends = [torch.backends, torch.backends.cuda.matmul]
    backends += [getattr(torch.backends.mkldnn, name, None) for name in ("matmul", "conv", "rnn")]
    switches: list[Any] = [one for one in backends if hasattr(one, "fp32_precision")]
    unset = ["none"] * len(switches)

    def put(precisions: list[str]) -> None:
        for switch, precision in zip(switches, precisions, strict=True):
            if switch.fp32_precision != precision:
                switch.fp32_precision = precision

    before = [switch.fp32_precision for switch in switches]
    put(unset)
    older = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("highest")
    put(unset)
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(older)
        put(before)


class _AfterImport(MetaPathFinder):
    """Calls a function as soon as a module has been imported."""

    def __init__(self, name: str, then: Callable[[], None]) -> None:
        self._name = name
        self._then = then

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != self._name:
            return None
        spec = spec_from_later_finders(self, name, path)
        if spec is None or spec.loader is None:
            return spec
        load = spec.loader.exec_module

        def load_and_call(module: ModuleType) -> None:
            load(module)
            self._then()

        vars(spec.loader)["exec_module"] = load_and_call
        return spec


def spec_from_later_finders(
    finder: MetaPathFinder, name: str, path: Sequence[str] | None
) -> ModuleSpec | None:
    for other in sys.meta_path[sys.meta_path.index(finder) + 1 :]:
        spec = other.find_spec(name, path) if hasattr(other, "find_spec") else None
        if spec is not None:
            return spec
    return None
