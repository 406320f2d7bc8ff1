"""Reading the runs that releases 0.1.0 and 0.2.0 stored."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


def keyed_part(configuration: Mapping[str, Any]) -> dict[str, Any]:
    """What a run's key covers. Before runs had a revision, the release stood for it."""
    ignored = "release" if "revision" in configuration else None
    return {name: part for name, part in configuration.items() if name != ignored}


def same_run_earlier(configuration: Mapping[str, Any]) -> dict[str, Any] | None:
    """Every first revision has the numbers of release 0.2.0, so that release's runs still count."""
    earlier = {**configuration, "release": "0.2.0"}
    return earlier if set(earlier.pop("revision")) == {1} else None


def completed(record: dict[str, Any]) -> dict[str, Any]:
    """Release 0.1.0 did not store the utility."""
    if "utility" not in record:
        record["utility"] = record["oracle_utility"] - record["regret"]
    return record
