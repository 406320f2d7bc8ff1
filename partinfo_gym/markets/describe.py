"""Short text for the `repr` of markets, sellers and their parts."""

from __future__ import annotations

from collections.abc import Sequence

_MOST_LISTED = 4


def name_of(function: object) -> str:
    """A function's name, or else its class's. A user's own `repr` may be slow or hold data."""
    return str(getattr(function, "__name__", type(function).__name__))


def first_few(descriptions: Sequence[str]) -> str:
    shown = list(descriptions[:_MOST_LISTED])
    if len(descriptions) > _MOST_LISTED:
        shown.append(f"and {len(descriptions) - _MOST_LISTED:,} more")
    return ", ".join(shown)
