"""Each env's docstring is its whole manual, but each argument is described only once."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TypeVar

Env = TypeVar("Env", bound=type)
#: Python 3.13 strips a docstring's indentation, so the patterns allow for any.
_ARGUMENTS = re.compile(r"^ *Args:\n(.*?)\n\n", re.MULTILINE | re.DOTALL)
_ONE_ARGUMENT = re.compile(r"^( +)(\w+): .*(?:\n\1 .*)*", re.MULTILINE)


def with_arguments_of(other: type) -> Callable[[Env], Env]:
    """Add to a class's "Args" those of `other` that it does not describe itself."""

    def complete(env: Env) -> Env:
        own = _ARGUMENTS.search(env.__doc__ or "")
        theirs = _ARGUMENTS.search(other.__doc__ or "")
        if own is None or theirs is None:  # `python -OO` drops docstrings
            return env
        entries = _by_name(own[1])
        for name, text in _by_name(theirs[1]).items():
            entries.setdefault(name, text)
        env.__doc__ = own.string.replace(own[1], "\n".join(entries.values()))
        return env

    return complete


def _by_name(arguments: str) -> dict[str, str]:
    return {match[2]: match[0] for match in _ONE_ARGUMENT.finditer(arguments)}
