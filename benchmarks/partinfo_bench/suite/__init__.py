"""A fixed set of scenarios, the reference runs on them, and scores against those."""

import warnings
from collections.abc import Collection

from partinfo_bench.suite.meta_v1 import META_V1
from partinfo_bench.suite.meta_v2 import META_V2
from partinfo_bench.suite.scenarios import Suite
from partinfo_bench.suite.v1 import V1
from partinfo_bench.suite.v2 import V2
from partinfo_gym import checks

#: A call that names no suite gets the first that fits, so a new one goes last.
SUITES = {suite.name: suite for suite in (V1, V2, META_V1, META_V2)}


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
    suite = _first_with(scenario, set(tracks or ()))
    if scenario is not None and suite.successor:
        warnings.warn(
            f"with no suite named, {scenario!r} is the scenario of suite {suite.name}, which is "
            f"out of date and differs from {suite.successor}; pass {how.format(suite.successor)}, "
            f"or {how.format(suite.name)} to keep it",
            stacklevel=3,
        )
    return suite


def _first_with(scenario: str | None, tracks: set[str]) -> Suite:
    """If none has all the tracks, it is a current suite, which then names the one that it lacks."""
    suites = [one for one in SUITES.values() if scenario is None or scenario in one.scenarios]
    fitting = [one for one in suites if tracks <= one.tracks.keys()]
    current = [one for one in suites if one.successor is None]
    return (fitting or current or suites)[0]


def newer_suite_note(suite: Suite, how: str) -> list[str]:
    """One line if a later version exists. `how` spells the choice, with {} for the version."""
    if suite.successor is None:
        return []
    return [f"suite {suite.name} is out of date; {how.format(suite.successor)} is harder to game"]


def track_title(track: str) -> str:
    """For a row, which does not name its suite. Suites that share a track give it one title."""
    return next(suite.tracks[track] for suite in SUITES.values() if track in suite.tracks)
