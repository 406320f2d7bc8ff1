"""Play the reference runs that the package lacks.

Usage: python play.py [AGENT ...]

Each is saved as it ends, so the same command resumes. Needs the rl and vw extras.
"""

import sys

from partinfo_bench.dispatch.progress import carry_out, exit_if_failed
from partinfo_bench.dispatch.workers import available_cores
from partinfo_bench.runs.store import labelled
from partinfo_bench.suite import reference


def main(names):
    records = {(r["agent"], r["scenario"], r["seed"]): r for r in reference.load()}
    keys = {record["key"] for record in records.values()}

    def keep(run, outcome):
        record = reference.record_of(labelled(run, outcome))
        records[run.entrant.label, run.scenario.name, run.seed] = record
        reference.save(list(records.values()), outcome["versions"])

    missing = [run for run in reference.planned_runs(names) if run.key not in keys]
    print(f"{len(missing):,} runs to do")
    exit_if_failed(carry_out(missing, keep, available_cores()).failures)


if __name__ == "__main__":
    main(sys.argv[1:] or list(reference.PLAYERS))
