"""The declared types of results are true of the dicts that are returned and stored."""

import types
import typing

import pytest

import partinfo_bench
from helpers import FIXTURES, outcome
from partinfo_agents import SettingError
from partinfo_bench.runs.records import Failure, Measures, Result, RunRow, ScoreRow, Skip
from partinfo_bench.runs.store import SUMMARY_COLUMNS, Store
from partinfo_bench.suite import SUITES, reference

SMALL = {"dim": 2, "bits": 2, "horizon": 50}


def fits(value, kind):
    if typing.is_typeddict(kind):
        kinds = typing.get_type_hints(kind)
        has_its_keys = kind.__required_keys__ <= value.keys() <= kinds.keys()
        return has_its_keys and all(fits(value[key], kinds[key]) for key in value)
    origin = typing.get_origin(kind)
    arguments = typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return any(fits(value, one) for one in arguments)
    if origin is list:
        return isinstance(value, list) and all(fits(one, arguments[0]) for one in value)
    if origin is dict:
        return isinstance(value, dict) and all(fits(one, arguments[1]) for one in value.values())
    return kind is typing.Any or isinstance(value, kind)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"prices": "adaptive"},
        {"budget": 9, "episodes": 2},
        {"auction": "second-price"},
        {"auction": "first-price"},
        {"auction": "first-price", "prices": "adaptive"},
    ],
    ids=str,
)
def test_a_finished_run(more):
    assert fits(outcome("greedy", **SMALL, **more), Measures)


@pytest.mark.parametrize(("error", "kind"), [(SettingError, Skip), (KeyError, Failure)])
def test_a_run_that_did_not_finish(error, kind):
    def refuses(env, seed):
        raise error("no")

    found = outcome(refuses, **SMALL)
    assert fits(found, kind) and not fits(found, Measures)


@pytest.mark.parametrize("folder", sorted(FIXTURES.glob("results_*")), ids=lambda path: path.name)
def test_the_results_of_every_release(folder):
    (manifest,) = folder.rglob("sweep.json")
    results = Store(manifest.parent).results()
    assert results and fits(results, list[Result])


@pytest.mark.parametrize("suite", SUITES.values(), ids=SUITES)
def test_what_ships_with_a_suite(suite):
    assert fits(reference.load(suite), list[reference.Record])


def test_the_rows_of_compare():
    (row,) = partinfo_bench.compare(["pooled optimism=0.5"], seeds=1, workers=0, **SMALL)
    assert type(row) is dict and tuple(row)[: len(SUMMARY_COLUMNS)] == SUMMARY_COLUMNS
    assert row.get("env.bits") == 2 and row.get("agent.optimism") == 0.5
    assert fits({key: cell for key, cell in row.items() if "." not in key}, RunRow)


def test_the_rows_of_score():
    rows = partinfo_bench.score("greedy", suite="v2", scenario="basics", workers=0)
    assert type(rows[0]) is dict and fits(rows, list[ScoreRow])
