"""Argument checks whose errors name the argument, the value and what is allowed."""

from __future__ import annotations

import difflib
import functools
import importlib
import inspect
import math
import numbers
import reprlib
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar, overload

import numpy as np

T = TypeVar("T")
Owner = TypeVar("Owner")
P = ParamSpec("P")
# The plain types come first, since asking an abstract class takes several times as long.
_INTEGERS = (int, numbers.Integral)
_REALS = (float, int, numbers.Real)


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        if (error.name or "").partition(".")[0] != package:
            raise
        raise MissingExtraError(
            f"{package} is not installed; install partinfo-gym again with [{extra}] after the path "
            f'of its wheel, or in a clone run: pip install ".[{extra}]"'
        ) from None


def integer(name: str, value: object, low: int, high: int | None = None) -> int:
    if isinstance(value, _INTEGERS) and not isinstance(value, bool):
        whole = int(value)
        if low <= whole and (high is None or whole <= high):
            return whole
    allowed = f"of at least {low:,}" if high is None else f"from {low:,} to {high:,}"
    raise ValueError(f"{name} must be an integer {allowed}, got {reprlib.repr(value)}")


def number(
    name: str, value: object, low: float, high: float = math.inf, *, exclusive: bool = False
) -> float:
    if isinstance(value, _REALS) and not isinstance(value, bool):
        real = float(value)
        if math.isfinite(real) and (low < real < high if exclusive else low <= real <= high):
            return real
    allowed = f"({low:g}, {high:g})" if exclusive else f"[{low:g}, {high:g}]"
    raise ValueError(f"{name} must be a finite number in {allowed}, got {reprlib.repr(value)}")


def format_version(subject: str, version: object, supported: int) -> None:
    if version in range(1, supported + 1):
        return
    found = f"{subject} has format version {reprlib.repr(version)}"
    if isinstance(version, int) and version > supported:
        raise ValueError(
            f"{found}, but this release reads up to version {supported}; upgrade partinfo-gym"
        )
    raise ValueError(f"{found}, but a version must be an integer from 1 to {supported}")


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {reprlib.repr(value)}")
    return bool(value)


def suggestion(value: object, allowed: Iterable[str]) -> str:
    """A ' (did you mean ...?)' clause, or nothing if no allowed name is close."""
    by_folded = {name.casefold(): name for name in allowed}
    close = difflib.get_close_matches(str(value).casefold(), by_folded, n=1)
    return f" (did you mean {by_folded[close[0]]!r}?)" if close else ""


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    if isinstance(value, str) and value in allowed:
        return value
    raise ValueError(
        f"{name} must be one of {', '.join(allowed)}; got {reprlib.repr(value)}"
        + suggestion(value, allowed)
    )


def known_keys(name: str, given: Iterable[object], allowed: Collection[str]) -> None:
    for key in given:
        if key not in allowed:
            raise ValueError(
                f"{name} has no option {key!r}{suggestion(key, allowed)}; "
                f"allowed: {', '.join(allowed) or 'none'}"
            )


@contextmanager
def located(place: str) -> Iterator[None]:
    """A `ValueError` from within it says where the wrong value is."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from error.__cause__


def signature(function: Callable[..., object]) -> inspect.Signature:
    """That of a user's function, whose annotations may name what is never imported."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.STRING)
    return inspect.signature(function)


class _Parameters(NamedTuple):
    from_context: list[str]
    settable: list[str]
    required: list[str]


@functools.lru_cache(maxsize=64)
def _parameters(factory: Callable[..., object], context: tuple[str, ...]) -> _Parameters:
    """Reading them anew would be a fifth of the cost of a resampled market."""
    parameters = signature(factory).parameters
    settable = [key for key in parameters if key not in context]
    return _Parameters(
        from_context=[key for key in context if key in parameters],
        settable=settable,
        required=[key for key in settable if parameters[key].default is inspect.Parameter.empty],
    )


def call_with_options(
    name: str, factory: Callable[..., T], options: Mapping[str, Any], **context: Any
) -> T:
    """Call `factory` with a user's options, plus whichever of `context` it asks for."""
    parameters = _parameters(factory, tuple(context))
    known_keys(name, options, parameters.settable)
    for key in parameters.required:
        if key not in options:
            raise ValueError(f"{name} needs the option {key!r}")
    return factory(**{key: context[key] for key in parameters.from_context}, **options)


def build(name: str, spec: object, factories: Mapping[str, Callable[..., T]], **context: Any) -> T:
    """Make a part from its name, or from its JSON form `{"name": ..., **options}`."""
    options = dict(spec) if isinstance(spec, Mapping) else {"name": spec}
    kind = choice(name, options.pop("name", None), factories)
    return call_with_options(f"{name} {kind!r}", factories[kind], options, **context)


def amounts(source: str, returned: object, count: int, max_value: float) -> np.ndarray[Any, Any]:
    """Check the batch of values or prices that a replaceable part returned."""
    array = np.asarray(returned, dtype=np.float64)
    if array.shape != (count,):
        raise ValueError(f"{source} must return an array of shape ({count},), got {array.shape}")
    if count and not (array.min() >= 0 and array.max() <= max_value):
        culprit = array[~((array >= 0) & (array <= max_value))][0]
        raise ValueError(out_of_range(source, culprit, max_value))
    return array


def out_of_range(source: str, amount: object, max_value: float) -> str:
    return f"{source} returned {amount}, outside [0, max_value] = [0, {max_value:g}]"


def suggesting_keywords(constructor: Callable[P, None]) -> Callable[P, None]:
    """Add "did you mean" to Python's error for an unknown keyword, whose words TorchRL reads."""
    _, *known = inspect.signature(constructor).parameters

    @functools.wraps(constructor)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> None:
        for keyword in keywords:
            if keyword not in known:
                raise TypeError(
                    f"{type(arguments[0]).__name__}() got an unexpected keyword argument "
                    f"{keyword!r}{suggestion(keyword, known)}"
                )
        constructor(*arguments, **keywords)

    return checked


class Fixed(Generic[Owner, T]):
    """Like `property`, for an env's argument that cannot change once the env is made."""

    def __init__(self, read: Callable[[Owner], T]) -> None:
        self._read = read
        self.__doc__ = read.__doc__

    @overload
    def __get__(self, env: None, owner: type | None = None) -> Fixed[Owner, T]: ...
    @overload
    def __get__(self, env: Owner, owner: type | None = None) -> T: ...
    def __get__(self, env: Owner | None, owner: type | None = None) -> Fixed[Owner, T] | T:
        return self if env is None else self._read(env)

    def __set__(self, env: Owner, value: object) -> None:
        name = self._read.__name__
        raise AttributeError(
            f"cannot set {name} to {reprlib.repr(value)}: it is fixed once the env is made; "
            f"make a new env with {name}=..."
        )
