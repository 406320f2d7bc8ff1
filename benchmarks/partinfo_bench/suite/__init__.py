"""A fixed set of scenarios, the reference runs on them, and scores against those."""

from partinfo_bench.suite.scenarios import Suite
from partinfo_bench.suite.v1 import V1
from partinfo_bench.suite.v2 import V2
from partinfo_gym import checks

SUITES = {suite.name: suite for suite in (V1, V2)}
#: It stays, so that existing scripts keep their numbers.
DEFAULT_SUITE = "v1"


def suite_named(name: str) -> Suite:
    return SUITES[checks.choice("suite", name, SUITES)]


def newer_suite_note(suite: Suite, how: str) -> list[str]:
    """One line if a later version exists. `how` spells the choice, with {} for the version."""
    *_, latest = SUITES
    note = f"suite {suite.name} is out of date; {how.format(latest)} is harder to game"
    return [note] * (suite.name != latest)
