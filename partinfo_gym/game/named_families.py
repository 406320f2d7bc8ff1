"""The families that have names. Scores are published on them, so they never change."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

from partinfo_gym import checks
from partinfo_gym.game.platforms import Campaigns

#: By track, each family's settings.
Tracks: TypeAlias = dict[str, dict[str, dict[str, Any]]]

#: They all have 4 bits and 10 features, so that one network can play them all.
META_V1_FAMILIES: Tracks = {
    "seen": {
        "default family": {},
        "dear prices": {"prices": {"name": "uniform", "low": 0.5, "high": 0.7}},
        "rare high values": {
            "valuation": {"name": "sigmoid", "steepness": 6, "shift": -7},
            "prices": {"name": "uniform", "high": 0.3},
        },
    },
    "unseen": {
        "bumpy values": {"valuation": "bumps"},
        "skewed items": {"items": "exponential"},
        "uneven masks": {"mask": "simhash-uncentred"},
    },
}


_SMOOTH = {
    "means": (2.0, 0, 0, 0, 0),
    "deviations": (0.5, 1.5, 1.5, 1.5, 1.5),
    "level_deviation": 0.5,
}
#: The arguments of `Campaigns`. Each unseen family changes one thing of "smooth values".
META_V2_FAMILIES: Tracks = {
    "seen": {
        "smooth values": _SMOOTH,
        "conversions": {
            "means": (2.5, 0, 0),
            "deviations": (0.5, 2.0, 2.0),
            "level": -1.5,
            "level_deviation": 0.3,
            "converts": True,
            "top_price": 0.7,
        },
        "real people": _SMOOTH | {"people": "rand", "level": -1.0},
    },
    "unseen": {
        "another mask": _SMOOTH | {"has_other_mask": True},
        "a new taste": _SMOOTH
        | {"means": (2.0, 0, 0, 0, 0, 0), "deviations": (0.5, 1.5, 1.5, 1.5, 1.5, 2.5)},
        "other people": _SMOOTH | {"people": "skewed"},
    },
}


def _by_name(prefix: str, tracks: Tracks, make: Callable[..., object]) -> dict[str, object]:
    """A track's name stands for the list of its families."""
    named: dict[str, object] = {}
    for track, families in tracks.items():
        own = {f"{prefix}/{name}": settings for name, settings in families.items()}
        made = {name: make(name=name, **settings) for name, settings in own.items()}
        named[f"{prefix}/{track}"] = list(made.values())
        named |= made
    return named


FAMILIES = _by_name("meta-v1", META_V1_FAMILIES, dict) | _by_name(
    "meta-v2", META_V2_FAMILIES, Campaigns
)


def family_named(argument: str, name: str) -> object:
    """A name of meta-v2 may end in "@" and the seed of another platform than 0."""
    plain, at, seed = name.partition("@")
    family = FAMILIES[checks.choice(argument, plain, FAMILIES)]
    if not at:
        return family
    listed = family if isinstance(family, list) else [family]
    members = [one for one in listed if isinstance(one, Campaigns)]
    if not (members and re.fullmatch("[0-9]{1,18}", seed)):
        raise ValueError(
            f"{argument} may end in '@' and a platform's seed only as 'meta-v2/seen@1' does; "
            f"got {name!r}"
        )
    moved = [replace(one, name=f"{one.name}@{seed}", platform=int(seed)) for one in members]
    return moved if isinstance(family, list) else moved[0]
