"""A suite states its own tracks, and needs only its entry in `SUITES`."""

import pytest

from partinfo_bench import score
from partinfo_bench.suite import SUITES, choose_suite, track_title
from partinfo_bench.suite.scenarios import Suite, SuiteScenario


@pytest.mark.parametrize("suite", SUITES.values(), ids=list(SUITES))
def test_a_suite_has_the_tracks_of_its_scenarios_and_players(suite):
    assert list(suite.tracks) == list(dict.fromkeys(one.track for one in suite.scenarios.values()))
    assert {track for own in suite.players.values() for track in own} == set(suite.tracks)
    assert {track: track_title(track) for track in suite.tracks} == suite.tracks
    assert suite.successor in (None, *SUITES)


def test_a_new_suite_is_found_by_its_track_and_scored_under_its_title(monkeypatch):
    scenario = SuiteScenario("tiny", "learn two means", {"dim": 2, "bits": 1, "horizon": 50})
    suite = Suite(
        name="new",
        scenarios={"one bit": scenario},
        seeds=[0, 1],
        players={"random": ("tiny",)},
        tracks={"tiny": "tiny markets"},
    )
    monkeypatch.setitem(SUITES, "new", suite)
    assert choose_suite(None, "one bit", None, "{}") is suite
    assert choose_suite(None, None, None, "{}").name == "v1"
    scores = score("greedy", tracks="tiny", against=[], workers=0)
    assert {row["track"] for row in scores} == {"tiny"}
    assert "tiny markets" in scores.to_latex()
