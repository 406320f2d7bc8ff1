"""Equal tensors as equal bytes. Torch's own pickles hold memory addresses."""

from __future__ import annotations

import copyreg
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from partinfo_gym.arrays import Array

if TYPE_CHECKING:
    import torch


@contextmanager
def tensors_pickled_by_value() -> Iterator[None]:
    """Within it, a tensor pickles as an array of its numbers, in every thread."""
    torch = sys.modules.get("torch")
    kinds = [] if torch is None else [torch.Tensor, torch.nn.Parameter]
    added = [kind for kind in kinds if kind not in copyreg.dispatch_table]
    for kind in added:
        copyreg.pickle(kind, _reduced)
    try:
        yield
    finally:
        for kind in added:
            del copyreg.dispatch_table[kind]


def _reduced(tensor: torch.Tensor) -> Any:
    try:
        numbers = tensor.detach().cpu().numpy().copy()
    except TypeError:  # NumPy has no such type or layout
        return tensor.__reduce_ex__(2)  # type: ignore[no-untyped-call]
    is_parameter = isinstance(tensor, sys.modules["torch"].nn.Parameter)
    return _tensor, (numbers, str(tensor.device), is_parameter)


def _tensor(numbers: Array, device: str, is_parameter: bool) -> torch.Tensor:
    """It needs no gradient, since it is never trained."""
    import torch

    tensor = torch.tensor(numbers, device=device)
    return torch.nn.Parameter(tensor, requires_grad=False) if is_parameter else tensor
