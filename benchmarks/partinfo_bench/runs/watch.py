"""Noticing when an agent reads the market's answers through its env."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from partinfo_gym import Market

#: These say nothing of the items or their values.
_HARMLESS = frozenset(("n_masks", "dim", "max_value", "epsilon", "noise", "oracle_seconds"))


class Watch:
    """While it is `on`, any other use of the market is the agent's, and counts as a peek."""

    def __init__(self) -> None:
        self.on = False
        #: What the agent read first.
        self.peek: str | None = None

    def note(self, what: str) -> None:
        if self.on and self.peek is None:
            self.peek = what

    @contextmanager
    def over(self, market: Market) -> Iterator[None]:
        """It changes the market's class meanwhile, so no path to the market escapes it."""
        plain = type(market)

        def read(watched: Market, name: str) -> object:
            if not self.on or name.startswith("__"):
                return object.__getattribute__(watched, name)
            if name not in _HARMLESS:
                self.note(f"market.{name}")
            with self.paused():
                return object.__getattribute__(watched, name)

        def hashed(watched: Market) -> int:  # this is how the bid oracle of a market is looked up
            self.note("best_bids")
            return object.__hash__(watched)

        def reduced(watched: Market, protocol: int) -> tuple[object, ...]:  # a copy is not watched
            return object.__new__, (plain,), plain.__getstate__(watched)

        members = {"__getattribute__": read, "__hash__": hashed, "__reduce_ex__": reduced}
        market.__class__ = type(plain.__name__, (plain,), members)
        self.on = True
        try:
            yield
        finally:
            market.__class__ = plain
            self.on = False

    @contextmanager
    def paused(self) -> Iterator[None]:
        was_on = self.on
        self.on = False
        try:
            yield
        finally:
            self.on = was_on
