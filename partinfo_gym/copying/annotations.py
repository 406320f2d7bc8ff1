"""Annotations that Python evaluates late, and that `cloudpickle` cannot copy."""

from __future__ import annotations

import sys
import typing
from types import FunctionType
from typing import Any

from partinfo_gym.copying.modules import is_library

if sys.version_info >= (3, 14):
    import annotationlib


def with_plain_annotations(thing: object) -> object:
    """For a function, a twin that has them as text. They may name what is never imported."""
    if sys.version_info >= (3, 14) and isinstance(thing, FunctionType):
        text = annotationlib.get_annotations(thing, format=annotationlib.Format.STRING)
        return _twin(thing, text)
    return thing


def _twin(function: FunctionType, annotations: dict[str, str]) -> FunctionType:
    twin = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    for name in ("__name__", "__qualname__", "__module__", "__doc__", "__kwdefaults__", "__dict__"):
        setattr(twin, name, getattr(function, name))
    twin.__annotations__ = annotations
    return twin


class LateTypes:
    """Reduces `type` aliases, which pickle only by name, and references to unknown names."""

    def __init__(self) -> None:
        self._begun: set[int] = set()

    def reduced(self, thing: object) -> tuple[object, ...] | None:
        if isinstance(thing, typing.ForwardRef):  # it may hold all the globals of its module
            return typing.ForwardRef, (thing.__forward_arg__,)
        if sys.version_info >= (3, 12) and isinstance(thing, typing.TypeAliasType):
            if thing.__module__ != "__main__" and is_library(thing.__module__ or ""):
                return None
            return _alias, (thing.__name__, self._meaning(thing), thing.__type_params__)
        return None

    def _meaning(self, alias: Any) -> object:
        """Only the `type` statement can make an alias that is recursive or names nothing yet."""
        if id(alias) in self._begun:
            return Any
        self._begun.add(id(alias))
        try:
            return alias.__value__
        except NameError:
            return Any


def _alias(name: str, meaning: object, parameters: tuple[object, ...]) -> object:
    return vars(typing)["TypeAliasType"](name, meaning, type_params=parameters)
