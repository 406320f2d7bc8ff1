"""The processor time and the memory of logs of several lengths, each in a new process.

Usage: python cost.py [ROUNDS]
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LENGTHS = (10**4, 10**5, 10**6)


def peak_megabytes():
    units = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * units / 1e6


def timed(work):
    start = time.process_time()
    outcome = work()
    return outcome, time.process_time() - start


def measure(rounds):
    from partinfo_bench import Log, collect

    collect("thompson", 100)  # so that imports and the oracle's sample are in the baseline
    baseline = peak_megabytes()
    log, collecting = timed(lambda: collect("thompson", rounds))
    memory = peak_megabytes() - baseline
    _, valuing = timed(lambda: log.true_value(lambda obs: obs[-1] < 0.4))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.npz")
        _, saving = timed(lambda: log.save(path))
        _, loading = timed(lambda: Log.load(path))
        size = path.stat().st_size / 1e6
    print(
        f"{rounds:>9,} rounds: collect {collecting:.2f} s and {memory:.0f} MB, true_value "
        f"{valuing:.2f} s, save {saving:.2f} s, load {loading:.2f} s, file {size:.1f} MB"
    )


if len(sys.argv) > 1:
    measure(int(sys.argv[1]))
else:
    for length in LENGTHS:
        subprocess.run([sys.executable, __file__, str(length)], check=True)
