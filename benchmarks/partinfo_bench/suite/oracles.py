"""The oracles of a suite's markets, which ship with it since they take longer than the runs do."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from partinfo_gym.markets.oracle import CellMeans
from partinfo_gym.regret.bid_oracle import StoredBids

#: With more thin cells than this, they are left to the runs, which meet only some of them.
_MOST_THIN_CELLS = 256


def file_of(suite_name: str) -> Path:
    return Path(__file__).with_name(f"oracles_{suite_name}.npz")


@cache
def load(suite_name: str) -> dict[str, CellMeans]:
    """By market key. A suite need not ship any."""
    if not file_of(suite_name).exists():
        return {}
    oracles = {}
    with np.load(file_of(suite_name)) as arrays:
        for place, key in enumerate(arrays["keys"].tolist()):
            means, errors, probabilities = arrays[f"cells_{place}"]
            oracles[key] = CellMeans(means, errors, probabilities)
            oracles[key].weighted_error = arrays["weighted_errors"].item(place)
    return oracles


@cache
def load_bids(suite_name: str) -> dict[str, StoredBids]:
    """The bid oracles, by game key."""
    if not file_of(suite_name).exists():
        return {}
    oracles = {}
    with np.load(file_of(suite_name)) as arrays:
        for place, key in enumerate(arrays["game_keys"].tolist()):
            oracles[key] = StoredBids(
                curves=arrays[f"curves_{place}"],
                chances=arrays[f"chances_{place}"],
                error=arrays["bid_errors"].item(place),
            )
    return oracles


def _thin_cells(oracle: CellMeans) -> int:
    means, _ = oracle.known()
    return int(np.isnan(means).sum())


def save(suite_name: str, oracles: Mapping[str, CellMeans], bids: Mapping[str, StoredBids]) -> None:
    # `Any`, since NumPy's stub fears that one of these keywords is its `allow_pickle`.
    arrays: dict[str, Any] = {
        "keys": np.array(list(oracles)),
        "weighted_errors": np.array([one.weighted_error for one in oracles.values()]),
        "game_keys": np.array(list(bids)),
        "bid_errors": np.array([one.error for one in bids.values()]),
    }
    for place, stored in enumerate(bids.values()):
        arrays[f"curves_{place}"] = stored.curves
        arrays[f"chances_{place}"] = stored.chances
    for place, oracle in enumerate(oracles.values()):
        if _thin_cells(oracle) <= _MOST_THIN_CELLS:
            oracle.means(np.arange(len(oracle.probabilities)))  # fills them in
        means, errors = oracle.known()
        arrays[f"cells_{place}"] = np.array([means, errors, oracle.probabilities])
    np.savez_compressed(file_of(suite_name), **arrays)
