"""The envs' time a step, as a ratio to their time at another commit.

Usage: python envs.py REVISION
"""

import argparse
import json
from typing import Any

import numpy as np
from revisions import HERE, checkout, python_output

from partinfo_bench.report.grid import Grid

ALTERNATIONS = 7
NEW_MARKETS = {"resample_market": True, "horizon": 200}
#: With `num_envs`, a case is the vector env's.
CASES: dict[str, dict[str, Any]] = {
    "single env": {},
    "single env, new markets": NEW_MARKETS,
    "vector env": {"num_envs": 256},
    "vector env, 8 sub-envs": {"num_envs": 8},
    "vector env, horizon 100": {"num_envs": 256, "horizon": 100},
    "vector env, adaptive seller": {"num_envs": 256, "prices": "adaptive"},
    "vector env, shared streams": {"num_envs": 256, "streams": "shared"},
    "vector env, new markets": {"num_envs": 256, **NEW_MARKETS},
}
TIMER = """
import json, sys, time, timeit
import gymnasium as gym, numpy as np, partinfo_gym

def single(arguments):
    env = gym.make("PartiallyInformedAuction-v0", **arguments)
    env.reset(seed=0)
    return lambda: env.step(1)[3] and env.reset(), 10_000

def vector(arguments):
    envs = gym.make_vec("PartiallyInformedAuction-v0", **arguments)
    envs.reset(seed=0)
    actions = np.arange(envs.num_envs) % 2
    horizon = arguments.get("horizon")
    return lambda: envs.step(actions), horizon + 1 if horizon else 512  # whole episodes or blocks

times = []
for arguments in json.loads(sys.argv[1]):
    step, steps = vector(arguments) if "num_envs" in arguments else single(arguments)
    times.append(min(timeit.repeat(step, timer=time.process_time, number=steps, repeat=7)))
print(json.dumps(times))
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    revision = parser.parse_args().revision
    cases = json.dumps(list(CASES.values()))
    with checkout(revision) as other:
        times = [
            [json.loads(python_output(root, "-c", TIMER, cases)) for root in (other, HERE)]
            for _ in range(ALTERNATIONS)
        ]
    before, now = np.min(times, axis=0)
    rows = [[name, f"{ratio:.3f}"] for name, ratio in zip(CASES, now / before, strict=True)]
    Grid(f"Time a step, against {revision}", ["env", "ratio"], rows).print()


if __name__ == "__main__":
    main()
