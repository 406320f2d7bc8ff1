"""How torch's objects are pickled, where torch would write a memory address or refuse."""

from __future__ import annotations

import io
import sys
import warnings
from typing import TYPE_CHECKING, TypeAlias

from partinfo_gym.arrays import Array

if TYPE_CHECKING:
    import torch

#: What `__reduce__` returns.
Reduced: TypeAlias = tuple[object, ...]


def reduced_by_value(thing: object) -> Reduced | None:
    """Equal tensors give equal bytes. It is None for whatever can pickle itself."""
    if "torch" not in sys.modules:
        return None
    import torch

    if isinstance(thing, torch.Tensor):
        is_plain = type(thing) in (torch.Tensor, torch.nn.Parameter)
        return _reduced_tensor(thing) if is_plain else None
    if isinstance(thing, torch.jit.ScriptModule | torch.jit.ScriptFunction):
        return _script, (_saved_script(thing),)
    if isinstance(thing, torch.nn.Module) and torch.nn.utils.parametrize.is_parametrized(thing):
        return object.__new__, (type(thing),), vars(thing)
    return None


def _reduced_tensor(tensor: torch.Tensor) -> Reduced:
    import torch

    numbers: Array | bytes
    try:
        numbers = tensor.numpy(force=True).copy(order="K")
    except (TypeError, RuntimeError):  # NumPy has no such type or layout
        file = io.BytesIO()
        torch.save(tensor.detach().clone(), file)
        numbers = file.getvalue()
    is_parameter = isinstance(tensor, torch.nn.Parameter)
    arguments = (numbers, str(tensor.device), is_parameter, tensor.requires_grad)
    return _tensor, arguments, vars(tensor) or None, None, None, _set_attributes


def _tensor(
    numbers: Array | bytes, device: str, is_parameter: bool, requires_grad: bool = False
) -> torch.Tensor:
    import torch

    if isinstance(numbers, bytes):
        tensor: torch.Tensor = torch.load(io.BytesIO(numbers))
    else:
        tensor = torch.from_numpy(numbers).to(device, copy=True)
    if is_parameter:
        return torch.nn.Parameter(tensor, requires_grad)
    return tensor.requires_grad_(requires_grad)


def _set_attributes(tensor: torch.Tensor, attributes: dict[str, object]) -> None:
    vars(tensor).update(attributes)


def _saved_script(script: object) -> bytes:
    import torch

    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the user has already heard that it is deprecated
        torch.jit.save(script, file)
    return file.getvalue()


def _script(saved: bytes) -> object:
    import torch

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return torch.jit.load(io.BytesIO(saved))  # type: ignore[no-untyped-call]
