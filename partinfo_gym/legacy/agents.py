"""What agents had up to release 0.3.0: `shown`, and `update` where there is now `observe`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


def install(agent: Any, buyer: Any) -> None:
    """Give the old members to the classes `Agent` and `Buyer`, and to all their subclasses."""

    def with_old_update(cls: Any) -> None:
        if not issubclass(cls, buyer) and "update" in vars(cls):
            cls.observe = cls.update

    agent.shown = property(lambda self: self.setting)
    waiting = [agent]
    while waiting:
        waiting += (cls := waiting.pop()).__subclasses__()
        if not issubclass(cls, buyer):
            cls.update = cls.observe
        elif cls.__module__.endswith("bandits"):
            cls.update = _taking_either(cls.update)
    agent.__init_subclass__ = classmethod(with_old_update)


def _taking_either(update: Callable[..., None]) -> Callable[..., None]:
    def either(self: Any, *arguments: Any, **named: Any) -> None:
        if len(arguments) + len(named) == 2:
            return update(self, *arguments, **named)
        self.observe(*arguments, **named)

    return either
