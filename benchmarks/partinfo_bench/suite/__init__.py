"""A fixed set of scenarios, the reference runs on them, and scores against those."""

import warnings
from collections.abc import Collection

from partinfo_bench.suite.meta_v1 import META_V1
from partinfo_bench.suite.scenarios import Suite
from partinfo_bench.suite.v1 import V1
from partinfo_bench.suite.v2 import V2
from partinfo_gym import checks

SUITES = {suite.name: suite for suite in (V1, V2, META_V1)}


def suite_named(name: str) -> Suite:
    return SUITES[checks.choice("suite", name, SUITES)]


def choose_suite(
    name: str | None, scenario: str | None, tracks: Collection[str] | None, how: str
) -> Suite:
    """The named version, or else the first that has the scenario and the tracks.

    `how` spells the choice for a warning, with {} for the version.
    """
    if name is not None:
        return suite_named(name)
    if scenario is not None:
        everywhere = dict.fromkeys(one for suite in SUITES.values() for one in suite.scenarios)
        checks.choice("scenario", scenario, everywhere)
    if scenario in META_V1.scenarios or set(tracks or ()) & set(META_V1.tracks):
        return META_V1
    has_tracks = set(tracks or ()) <= set(V1.tracks)
    if not has_tracks or (scenario is not None and scenario not in V1.scenarios):
        return V2
    if scenario is not None:
        warnings.warn(
            f"with no suite named, {scenario!r} is the scenario of suite v1, which is out of date "
            f"and differs from v2; pass {how.format('v2')}, or {how.format('v1')} to keep it",
            stacklevel=3,
        )
    return V1


def newer_suite_note(suite: Suite, how: str) -> list[str]:
    """One line if a later version exists. `how` spells the choice, with {} for the version."""
    if suite.name != V1.name:
        return []
    return [f"suite {V1.name} is out of date; {how.format(V2.name)} is harder to game"]
