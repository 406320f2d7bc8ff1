"""Doing whatever runs a results folder still lacks."""

from __future__ import annotations

from collections.abc import Callable

from partinfo_bench.dispatch.progress import Unfinished, carry_out, messages
from partinfo_bench.runs.runner import Run
from partinfo_bench.runs.store import Store, write_atomically


def complete(
    store: Store,
    runs: list[Run],
    workers: int,
    cluster: str | None = None,
    force: bool = False,
    group_of: Callable[[Run], object] = id,
) -> Unfinished:
    for run in runs:
        if cluster and not run.scenario.own.can_be_copied:
            raise ValueError(
                f"the parts of {run.scenario.name!r} cannot be pickled for cluster={cluster!r}; "
                "leave the cluster out, and they play in this process"
            )
    with store.locked():
        missing = store.begin(runs, force)
        messages.print(f"{len(runs):,} runs, {len(missing):,} still to do")
        try:
            left = Unfinished()
            if missing:
                left = carry_out(missing, store.save, workers, cluster, group_of=group_of)
            skipped = {run.key for run in left.skipped}
            store.list_runs([run for run in runs if run.key not in skipped])
        except KeyboardInterrupt:
            messages.print("finished runs are kept, and the same command resumes")
            raise
        finally:
            store.write_csv()
        messages.print(f"wrote {store.folder / 'results.csv'}")
        if left.failures:
            write_atomically(store.log, "\n".join(left.failures))
            messages.print(
                f"{len(left.failures):,} runs failed; see {store.log}. "
                "The same command retries them."
            )
        else:
            store.log.unlink(missing_ok=True)
    return left
