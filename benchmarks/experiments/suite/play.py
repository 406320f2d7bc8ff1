"""Play the reference runs that the package lacks, and then the curves of the best.

Usage: python play.py SUITE [AGENT ...]

Each run is saved as it ends, so the same command resumes. Needs the rl and vw extras.
If the suite ships oracles, it also stores the markets' oracles if their file is missing.
"""

import itertools
import sys

import numpy as np

from partinfo_bench.dispatch.progress import carry_out, exit_if_failed, results_of
from partinfo_bench.dispatch.workers import available_cores
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.runner import Run, execute
from partinfo_bench.runs.store import labelled
from partinfo_bench.statistics import group_by
from partinfo_bench.suite import SUITES, oracles, reference
from partinfo_bench.suite.scores import select, standings
from partinfo_bench.suite.trial import knowing_references
from partinfo_gym.regret.bid_oracle import BidOracle

#: Each takes 300 kB, and a suite's files must stay under 2 MB.
MOST_BID_ORACLES = 3


def stored(suite, content):
    return reference.load(suite, content) if reference.file_of(suite, content).exists() else []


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


def play_runs(suite, names):
    records = {
        (record["agent"], record["scenario"], record["seed"]): record
        for record in stored(suite, "reference")
    }
    keys = {record["key"] for record in records.values()}

    def keep(run, outcome):
        record = reference.record_of(labelled(run, outcome))
        records[run.entrant.label, run.scenario.name, run.seed] = record
        reference.save(suite, list(records.values()), outcome["versions"])

    missing = [run for run in reference.planned_runs(suite, names) if run.key not in keys]
    print(f"{len(missing):,} runs to do")
    exit_if_failed(carry_out(missing, keep, available_cores()).failures)


def play_curves(suite):
    rows = standings(suite, reference.load(suite), knowing_references(suite))
    best = {(select(rows, scenario=name)[0]["agent"], name) for name in suite.scenarios}
    runs = reference.planned_runs(suite, list({agent for agent, _ in best}))
    runs = [run for run in runs if (run.entrant.label, run.scenario.name) in best]
    results, failures = results_of(runs, available_cores())
    exit_if_failed(failures)
    curves = []
    for name, own in group_by(results, "scenario").items():
        mean = np.mean([reference.scored_curve(run) for run in own], axis=0)
        curves.append(
            {
                "scenario": name,
                "agent": own[0]["agent"],
                "rounds": own[0]["rounds"],
                "curve": [float(f"{one:.5g}") for one in mean],
            }
        )
    reference.save(suite, curves, results[0]["versions"], "curves")


if __name__ == "__main__":
    chosen = SUITES[sys.argv[1]]
    if chosen.ships_oracles and not oracles.file_of(chosen.name).exists():
        compute_oracles(chosen)
    named_agents = sys.argv[2:]
    play_runs(chosen, named_agents or list(chosen.players))
    if not named_agents:
        play_curves(chosen)
