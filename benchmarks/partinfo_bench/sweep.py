"""`partinfo-gym sweep`: do whatever runs of an experiment its folder still lacks."""

from __future__ import annotations

from pathlib import Path

from partinfo_bench.experiment import load_experiment
from partinfo_bench.progress import carry_out, messages
from partinfo_bench.store import Store, write_atomically


def run_sweep(experiment: Path, folder: Path, workers: int, cluster: str | None) -> bool:
    """Whether every run has now finished."""
    plan = load_experiment(experiment)
    for reason in plan.skipped:
        messages.print(f"skipped: {reason}")
    store, log = Store(folder), folder / "failures.log"
    missing = store.begin(plan.runs)
    messages.print(f"{len(plan.runs):,} runs, {len(missing):,} still to do")
    try:
        failures = carry_out(missing, store.save, workers, cluster) if missing else []
    except KeyboardInterrupt:
        messages.print("stopped; finished runs are kept, and the same command resumes")
        raise
    finally:
        store.write_csv()
    messages.print(f"wrote {folder / 'results.csv'}")
    if failures:
        write_atomically(log, "\n".join(failures))
        messages.print(f"{len(failures):,} runs failed; see {log}. The same command retries them.")
    else:
        log.unlink(missing_ok=True)
    return not failures
