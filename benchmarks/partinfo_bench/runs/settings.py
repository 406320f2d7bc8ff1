"""A scenario's settings: which there are, their defaults, and the forms that they may have."""

from __future__ import annotations

import json
import os
import reprlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from partinfo_gym import Market, checks
from partinfo_gym.envs.single import BUDGET_HORIZON
from partinfo_gym.game.sources import Source
from partinfo_gym.markets.market import MarketOfRows
from partinfo_gym.registration import SEALED_IDS, VARIANTS
from partinfo_gym.sellers.base import AdaptiveSeller

_SEALED_KEYS = ("auction", "rivals", "reserve", "feedback", "bid_levels", "max_bid")
ENV_KEYS = (
    "prices",
    "horizon",
    "obs_mode",
    "budget",
    "constraint",
    "reports",
    "source",
    "order",
    *_SEALED_KEYS,
)
RUN_KEYS = (*ENV_KEYS, "episodes")
MASK_KEYS = ("mask", "bits", "market_seed", "epsilon")
_NO_TABLE_KEYS = ("dim", "items", "valuation", "max_value", "market", "resample_market", "family")
READING_KEYS = (
    "value",
    "drop",
    "categorical",
    "person",
    "positive",
    "negative",
    "cap",
    "header",
    "sheet",
    "encoding",
    "separator",
    "decimal",
    "keep",
    "blank",
    "dates",
    "price",
    "split",
)
SETTING_KEYS = (*RUN_KEYS, *MASK_KEYS, *_NO_TABLE_KEYS, "table", *READING_KEYS)
AUCTIONS = ("posted", *SEALED_IDS)
DEFAULT_HORIZON = 100_000
META_ID = "PartiallyInformedAuction-Meta-v0"
_DEFAULT_MARKETS = 100
#: The env's arguments that may be a user's own objects or functions.
PART_KEYS = (
    "market",
    "items",
    "mask",
    "valuation",
    "family",
    "source",
    "prices",
    "rivals",
    "constraint",
)
_PLAIN = (type(None), bool, int, float, str, os.PathLike, np.generic, np.ndarray)


def draws_new_markets(given: Mapping[str, object]) -> bool:
    resamples = given.get("resample_market")
    if resamples is not None and checks.flag("resample_market", resamples):
        return True
    source = given.get("source")
    return given.get("family") is not None or (isinstance(source, Source) and source.varies)


def with_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """None stands for a default. So do a posted price, one market and a random order."""
    horizon = DEFAULT_HORIZON if given.get("budget") is None else BUDGET_HORIZON
    chosen = {key: value for key, value in given.items() if value is not None}
    settings = {"horizon": horizon, "prices": "uniform"}
    chosen.pop("resample_market", None)
    if draws_new_markets(given):
        settings |= VARIANTS[META_ID]
        settings["episodes"] = _DEFAULT_MARKETS
    settings |= chosen
    if checks.choice("auction", settings.get("auction", "posted"), AUCTIONS) == "posted":
        settings.pop("auction", None)
    if settings.get("order") == "random":
        del settings["order"]
    return settings


def check_keys(settings: Mapping[str, Any]) -> None:
    sealed = [key for key in _SEALED_KEYS if key in settings]
    if sealed and "auction" not in settings:
        key = sealed[0]
        raise ValueError(f"{key}={settings[key]!r} needs a second-price or first-price auction")
    shared = (*RUN_KEYS, *MASK_KEYS)
    if "table" in settings and "resample_market" in settings:
        raise ValueError(
            "resample_market=True or a family draws new markets, so it cannot be combined with a "
            "table; each seed already gives a table another mask, and a family takes a table as "
            "its market"
        )
    if "table" in settings:
        checks.known_keys("a market from a table", settings, (*shared, "table", *READING_KEYS))
    else:
        checks.known_keys("a market without a table", settings, (*shared, *_NO_TABLE_KEYS))


def as_setting(name: str, setting: object) -> object:
    """Plain data where that says it all, and otherwise the user's object as it is."""
    # A table's JSON form is only a path, and the file may have changed since it was read.
    if name == "market" and isinstance(setting, Market) and not isinstance(setting, MarketOfRows):
        with suppress(ValueError):
            return as_json(name, setting.to_json())
    if name in (*PART_KEYS, "table") and holds_objects(setting):
        return setting
    return as_json(name, setting)


def holds_objects(setting: object) -> bool:
    if isinstance(setting, _PLAIN):
        return False
    if not is_container(setting):
        return True
    assert isinstance(setting, Mapping | Sequence)
    return any(map(holds_objects, setting.values() if isinstance(setting, Mapping) else setting))


def is_container(setting: object) -> bool:
    """A list or a dict, but not a part that happens to be one, such as a named tuple."""
    if isinstance(setting, str | bytes) or not isinstance(setting, Mapping | Sequence):
        return False
    return not (callable(setting) or isinstance(setting, AdaptiveSeller))


def as_json(name: str, setting: object) -> object:
    """A run is keyed by its settings, so they must be plain data. Paths and NumPy's become that."""

    def plain(part: object) -> object:
        if isinstance(part, os.PathLike):
            return os.fspath(part)
        if isinstance(part, np.generic | np.ndarray):
            return part.tolist()
        if isinstance(part, Mapping):  # such as Hydra's
            return dict(part)
        if isinstance(part, Sequence) and not isinstance(part, bytes | bytearray):
            return list(part)
        raise ValueError(
            f"{name} must be a number, a name, a path or a JSON form, got {reprlib.repr(setting)}"
        )

    return json.loads(json.dumps(setting, default=plain))
