"""The time that `draw_episodes` takes, as a ratio to the vector env's with regret at a commit.

Usage: python episodes.py REVISION
"""

import argparse

from revisions import HERE, checkout, python_output

ALTERNATIONS = 7
MARKETS = 256
SET_UP = f"""
import time, timeit
import gymnasium as gym, numpy as np, partinfo_gym

MARKETS = {MARKETS}
SETTINGS = {{"resample_market": True, "horizon": 200}}
"""
VECTOR_ENV = """
envs = gym.make_vec("PartiallyInformedAuction-v0", MARKETS, **SETTINGS)
envs = partinfo_gym.RecordVectorRegret(envs)
actions = np.arange(MARKETS) % 2

def work():
    envs.reset(seed=0)
    for _ in range(200):
        envs.step(actions)
"""
ARRAYS = """
def work():
    partinfo_gym.draw_episodes(MARKETS, seed=0, means={means}, **SETTINGS)
"""
TIMER = "print(min(timeit.repeat(work, timer=time.process_time, number=1, repeat=7)))"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    revision = parser.parse_args().revision
    with checkout(revision) as other:
        cases = {
            f"the vector env with regret, at {revision}": (other, VECTOR_ENV),
            "draw_episodes": (HERE, ARRAYS.format(means=True)),
            "draw_episodes, means=False": (HERE, ARRAYS.format(means=False)),
        }
        times = {name: [] for name in cases}
        for _ in range(ALTERNATIONS):
            for name, (root, work) in cases.items():
                times[name].append(float(python_output(root, "-c", SET_UP + work + TIMER)))
    baseline = min(next(iter(times.values())))
    for name, seconds in times.items():
        best = min(seconds)
        print(f"{name}: {1000 * best / MARKETS:.3f} ms a market, {best / baseline:.2f}×")


if __name__ == "__main__":
    main()
