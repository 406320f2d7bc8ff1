"""Play the reference runs that the package lacks, or whose curves it lacks.

Usage: python play.py SUITE [AGENT ...]

Each run is saved as it ends, so the same command resumes. Needs the rl and vw extras.
If the suite ships oracles, it also stores the markets' oracles if their file is missing.
"""

import dataclasses
import itertools
import sys

from partinfo_bench.dispatch.progress import carry_out, exit_if_failed
from partinfo_bench.dispatch.workers import available_cores
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.runner import Run, execute
from partinfo_bench.runs.store import labelled
from partinfo_bench.suite import SUITES, curves, oracles, reference
from partinfo_bench.suite.scores import select, standings
from partinfo_bench.suite.trial import knowing_references
from partinfo_gym.regret.bid_oracle import BidOracle

#: Each takes 300 kB, and the suites' files must stay under 3 MB.
MOST_BID_ORACLES = 3


def stored(suite):
    return reference.load(suite) if reference.file_of(suite).exists() else []


def compute_oracles(suite):
    markets = {}
    bids = {}
    for scenario, seed in itertools.product(suite.load(), suite.seeds):
        if scenario.table is not None:  # a table's oracle is quick
            continue
        market = markets.setdefault(scenario.market_key(seed), scenario.market(seed))
        # A run values the thin cells that this seed's items fall in.
        execute(Run(scenario, Entrant("never", "never"), seed, evaluates=False), market)
        # The other bid oracles are quicker to compute.
        if "rivals" in scenario.settings and len(bids) < MOST_BID_ORACLES:
            oracle = BidOracle.of(scenario.env(market).unwrapped.game, market)
            bids[scenario.game_key(seed)] = oracle.save()
    oracles.save(suite.name, {key: market.oracle for key, market in markets.items()}, bids)


def play_runs(suite, runs):
    records = {(one["agent"], one["scenario"], one["seed"]): one for one in stored(suite)}
    details = dict(curves.load(suite.name))

    def keep(run, outcome):
        result = labelled(run, outcome)
        records[run.entrant.label, run.scenario.name, run.seed] = reference.record_of(result)
        reference.save(suite, list(records.values()), outcome["versions"])
        details[run.key] = curves.detail_of(result)
        curves.save(suite.name, details)

    print(f"{len(runs):,} runs to do")
    runs = [dataclasses.replace(run, evaluates=False) for run in runs]
    exit_if_failed(carry_out(runs, keep, available_cores()).failures)


def wanted_curves(suite):
    """The runs' keys. A suite that is out of date ships only its best learners' curves."""
    records = stored(suite)
    if suite.successor:
        rows = standings(suite, records, knowing_references(suite))
        best = {name: select(rows, scenario=name)[0]["agent"] for name in suite.scenarios}
        records = [one for one in records if one["agent"] == best[one["scenario"]]]
    return [one["key"] for one in records]


def drop_old_curves(suite):
    known = curves.load(suite.name)
    curves.save(suite.name, {key: known[key] for key in wanted_curves(suite) if key in known})


if __name__ == "__main__":
    chosen = SUITES[sys.argv[1]]
    if chosen.ships_oracles and not oracles.file_of(chosen.name).exists():
        compute_oracles(chosen)
    planned = reference.planned_runs(chosen, sys.argv[2:] or list(chosen.players))
    finished = {record["key"] for record in stored(chosen)}
    play_runs(chosen, [run for run in planned if run.key not in finished])
    lacking = set(wanted_curves(chosen)) - curves.load(chosen.name).keys()
    play_runs(chosen, [run for run in planned if run.key in lacking])
    drop_old_curves(chosen)
