"""Up to release 0.3.0, `Agent.observe` was called `update`, which is now a `Buyer`'s hook."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from partinfo_gym import checks

Method = TypeVar("Method", bound=Callable[..., None])


def is_old_update(method: object) -> bool:
    """Whether it takes what `observe` does: self, mask, price, bought, value and x."""
    if not inspect.isfunction(method):
        return False
    try:
        checks.signature(method).bind(*range(6))
    except TypeError:
        return False
    return True


def also_old_update(update: Method) -> Method:
    """For a `Buyer` that was a plain `Agent` then. Five arguments go to its `observe`."""

    def either(self: Any, *arguments: object, **named: object) -> None:
        if len(arguments) == 2 and not named:  # as below, but quicker, for it runs every round
            update(self, arguments[0], arguments[1])
        elif len(arguments) + len(named) == 2:
            update(self, *arguments, **named)
        else:
            self.observe(*arguments, **named)

    return functools.update_wrapper(either, update)  # type: ignore[return-value]
