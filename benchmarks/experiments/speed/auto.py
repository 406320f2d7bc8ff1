"""The processor time of `auto`'s rounds, here and at another revision, in alternating runs.

Usage: python auto.py REVISION
"""

import json
import sys

from revisions import HERE, checkout, python_output

from partinfo_bench.report.grid import Grid

REPEATS = 3
FIRST_PRICE = {"auction": "first-price", "prices": "lognormal", "bits": 6}
SECOND_PRICE = {"auction": "second-price"}
BUDGET = {"budget": "default", "horizon": 1000, "episodes": 10}
GAMES = {
    "posted price": {},
    "posted price, 200 rounds": {"horizon": 200},
    "posted price, 12 bits": {"bits": 12},
    "budget": BUDGET,
    "reports": {"reports": "default"},
    "second price": SECOND_PRICE,
    "second price, 1 bit": SECOND_PRICE | {"bits": 1},
    "second price, reports": SECOND_PRICE | {"reports": "default"},
    "second price, budget, reports, drift": (
        SECOND_PRICE | BUDGET | {"reports": "default", "prices": "drift", "bits": 6}
    ),
    "first price": FIRST_PRICE,
    "first price, budget": FIRST_PRICE | BUDGET,
}
PROGRAM = """
import json, sys, partinfo_bench
settings = {"horizon": 10_000} | json.loads(sys.argv[1])
# The least of several times leaves out imports and most of the machine's noise.
runs = [partinfo_bench.compare(["auto"], seeds=[1001], workers=0, **settings) for _ in range(3)]
seconds = min(run["seconds"] for (run,) in runs)
print(1e6 * seconds / settings["horizon"] / settings.get("episodes", 1))
"""


def microseconds(root, settings):
    return float(python_output(root, "-c", PROGRAM, json.dumps(settings)))


if __name__ == "__main__":
    (revision,) = sys.argv[1:]
    rows = []
    with checkout(revision) as earlier:
        for name, settings in GAMES.items():
            times = [
                [microseconds(root, settings) for root in (earlier, HERE)] for _ in range(REPEATS)
            ]
            before, now = map(min, zip(*times, strict=True))
            rows.append([name, f"{before:.0f}", f"{now:.0f}", f"{now / before:.2f}"])
    print(Grid("µs per round", ["game", revision, "here", "ratio"], rows).markdown())
