"""Time and memory of `load_table`.

Usage: python table_loading.py [--against COMMIT]
"""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

import numpy as np
import polars as pl
from revisions import HERE, checkout, python_output

from partinfo_gym.tables.load import load_table

T = TypeVar("T")

CASES = {
    "CSV": "plain.csv",
    "Parquet": "plain.parquet",
    "CSV, a distinct label in each row": "labels.csv",
    "CSV, semicolons and decimal commas": "commas.csv",
    "CSV, one irregular line": "irregular.csv",
}


def write_tables(folder: Path, rows: int) -> None:
    """Thirty columns: a value, 12 of decimals, 8 of counts and 9 of categories."""
    rng = np.random.default_rng(0)
    words = pl.Series([f"label_{index}" for index in range(20)])
    frame = pl.DataFrame(
        {"spend": rng.exponential(5, rows).round(2)}
        | {f"real_{index}": rng.normal(0, 100, rows).round(2) for index in range(12)}
        | {f"count_{index}": rng.poisson(20, rows) for index in range(8)}
        | {f"group_{index}": words.gather(rng.integers(20, size=rows)) for index in range(9)}
    )
    frame.write_csv(folder / "plain.csv")
    frame.write_parquet(folder / "plain.parquet")
    labels = pl.format("user_{}", pl.int_range(rows).shuffle(0))
    frame.with_columns(group_0=labels).write_csv(folder / "labels.csv")
    commas = pl.col(pl.Float64).cast(pl.String).str.replace(".", ",", literal=True)
    frame.with_columns(commas).write_csv(folder / "commas.csv", separator=";")
    (folder / "irregular.csv").write_bytes((folder / "plain.csv").read_bytes() + b"  \n")


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(path: Path) -> tuple[float, float, float]:
    """Seconds, processor seconds, and the growth of peak memory in megabytes."""
    warnings.simplefilter("ignore")
    memory = peak_megabytes()
    processor = time.process_time()
    start = time.perf_counter()
    load_table(path, "spend")
    return time.perf_counter() - start, time.process_time() - processor, peak_megabytes() - memory


def in_fresh_process(task: Callable[..., T], *arguments: object) -> T:
    """Peak memory never falls, so each step needs a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(task, *arguments).result()


def against(revision: str, path: Path) -> str:
    """The best of three loads, here and at another commit, each in a fresh process."""
    program = (
        "import sys, time; from partinfo_gym.tables.load import load_table\n"
        "start = time.perf_counter(); load_table(sys.argv[1], 'spend')\n"
        "print(time.perf_counter() - start)"
    )
    with checkout(revision) as other:
        times = [float(python_output(root, "-c", program, str(path))) for root in [HERE, other] * 3]
    own = min(times[::2])
    theirs = min(times[1::2])
    return f"{own:.2f} s, which is {own / theirs:.2f} of the {theirs:.2f} s at {revision}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--against", metavar="COMMIT", help="time the clean CSV there too")
    arguments = parser.parse_args()
    ratios = []
    print("| Table | Rows | File (MB) | Time (s) | CPU (s) | Peak memory (MB) |")
    print("|---|--:|--:|--:|--:|--:|")
    for rows in arguments.rows:
        with tempfile.TemporaryDirectory() as folder:
            in_fresh_process(write_tables, Path(folder), rows)
            for case, name in CASES.items():
                path = Path(folder, name)
                seconds, processor, memory = in_fresh_process(measure, path)
                print(
                    f"| {case} | {rows:,} | {path.stat().st_size / 1e6:.0f} | {seconds:.1f} "
                    f"| {processor:.1f} | {memory:,.0f} |",
                    flush=True,
                )
            if arguments.against:
                ratio = against(arguments.against, Path(folder, "plain.csv"))
                ratios.append(f"\nA clean CSV of {rows:,} rows: {ratio}")
    print(*ratios, sep="")


if __name__ == "__main__":
    main()
