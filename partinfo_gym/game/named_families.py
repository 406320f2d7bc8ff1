"""The families that have names. Scores are published on them, so they never change."""

from __future__ import annotations

from typing import Any, TypeAlias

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


def _by_name(prefix: str, tracks: Tracks) -> dict[str, object]:
    """A track's name stands for the list of its families."""
    named: dict[str, object] = {}
    for track, families in tracks.items():
        named[f"{prefix}/{track}"] = [f"{prefix}/{name}" for name in families]
        for name, settings in families.items():
            named[f"{prefix}/{name}"] = {"name": f"{prefix}/{name}", **settings}
    return named


FAMILIES = _by_name("meta-v1", META_V1_FAMILIES)
