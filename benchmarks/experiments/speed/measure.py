"""Speed and memory, as ratios measured in one run.

Usage: python measure.py [--against COMMIT]

Times a round are processor time, the best of several repeats. It needs the `vw` and `dev` extras.
"""

import argparse
import multiprocessing
import resource
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium as gym
import numpy as np
from revisions import HERE, checkout, python_output
from threadpoolctl import threadpool_limits

import partinfo_gym
from partinfo_agents import AGENT_NAMES, make_agent
from partinfo_agents.catalogue import AGENTS, BIDS, PACES
from partinfo_bench.report.grid import Grid
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.runner import Run, execute
from partinfo_bench.runs.scenario import ScenarioLoader
from partinfo_bench.runs.scored_env import ScoredEnv
from partinfo_gym import RecordRegret
from partinfo_gym.registration import BUDGET_ID, ENV_ID, REPORTS_ID, SEALED_IDS

NUM_ENVS = 1024
STEP = f"""
import timeit, gymnasium, partinfo_gym
env = gymnasium.make("{ENV_ID}", horizon=10**6)
env.reset(seed=0)
print(min(timeit.repeat(lambda: (env.step(0), env.step(1)), number=10_000, repeat=20)))
"""
Row = tuple[str, float, float, str]


def best_times(tasks: dict[str, tuple[Callable[[], Any], int]], repeats: int) -> dict[str, float]:
    """Microseconds a unit of each task's work. Tasks alternate, so noise hits them alike."""
    times = dict.fromkeys(tasks, np.inf)
    for _ in range(repeats):
        for name, (task, units) in tasks.items():
            start = time.process_time()
            task()
            times[name] = min(times[name], 1e6 * (time.process_time() - start) / units)
    return times


def step_through(env: gym.Env[Any, Any], actions: list[int]) -> None:
    env.reset(seed=0)
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()


def single_env() -> list[Row]:
    actions = np.random.default_rng(0).integers(2, size=20_000).tolist()
    envs = {
        "CartPole-v1": gym.make("CartPole-v1"),
        "CartPole-v1, unwrapped": gym.make("CartPole-v1").unwrapped,
        "single env": gym.make(ENV_ID),
        "single env, RecordRegret": RecordRegret(gym.make(ENV_ID)),
        "budget env": gym.make(BUDGET_ID),
        "reports env": gym.make(REPORTS_ID),
    }
    tasks = {name: (partial(step_through, env, actions), 20_000) for name, env in envs.items()}
    return relative_to("CartPole-v1", best_times(tasks, 15))


def many_buyers() -> list[Row]:
    rng = np.random.default_rng(0)
    # As long as the others: the best of several repeats favours a short task on a busy host.
    actions = rng.integers(2, size=20_000).tolist()
    tasks = {"CartPole-v1": (partial(step_through, gym.make("CartPole-v1"), actions), 20_000)}
    for name, budget in (("8 buyers", None), ("8 buyers with budgets", 1000)):
        env = partinfo_gym.multiagent.parallel_env(8, budget=budget)
        drawn = rng.random((10_000, 8, 1), np.float32)
        bids = [dict(zip(env.possible_agents, row, strict=True)) for row in drawn]
        tasks[name] = (partial(bid_through, env, bids), 10_000)
    return relative_to("CartPole-v1", best_times(tasks, 9))[1:]


def bid_through(env: Any, bids: list[dict[str, Any]]) -> None:
    env.reset(seed=0)
    for one_round in bids:
        env.step(one_round)


def vector_env() -> list[Row]:
    rng = np.random.default_rng(0)
    actions = rng.integers(2, size=NUM_ENVS)

    def task(steps: int, env_id: str = ENV_ID, **arguments: Any) -> tuple[Callable[[], Any], int]:
        env = gym.make_vec(env_id, NUM_ENVS, **arguments)
        env.reset(seed=0)
        return partial(repeat, partial(env.step, actions), steps), steps * NUM_ENVS

    def draw() -> None:
        for _ in range(512):
            rng.random((NUM_ENVS, 11))

    # 512 steps are one whole block of offers, so every repeat pays for drawing them.
    tasks = {
        "SyncVectorEnv": task(32, vectorization_mode="sync"),
        "native vector env": task(512),
        "native vector env, adaptive seller": task(512, prices="adaptive"),
        "native vector env, horizon 100": task(101, horizon=100),
        "shared streams": task(512, streams="shared"),
        "shared streams, horizon 100": task(505, streams="shared", horizon=100),
        "shared streams, adaptive seller": task(512, streams="shared", prices="adaptive"),
        "shared streams, budget env": task(512, BUDGET_ID, streams="shared"),
        "CartPole-v1, native vector env": task(512, "CartPole-v1"),
        "drawing 11 random numbers": (draw, 512 * NUM_ENVS),
    }
    return relative_to("CartPole-v1, native vector env", best_times(tasks, 9))


def sealed_bids() -> list[Row]:
    bids = np.random.default_rng(0).random((NUM_ENVS, 1), np.float32)
    tasks = {}
    for mode, steps in (("sync", 16), ("vector_entry_point", 512)):
        env = gym.make_vec(SEALED_IDS["first-price"], NUM_ENVS, mode, rivals="informed")
        env.reset(seed=0)
        name = "first price, " + ("SyncVectorEnv" if mode == "sync" else "native")
        tasks[name] = (partial(repeat, partial(env.step, bids), steps), steps * NUM_ENVS)
    return relative_to("first price, SyncVectorEnv", best_times(tasks, 5))


def repeat(task: Callable[[], Any], times: int) -> None:
    for _ in range(times):
        task()


def play(agent: Any, env: gym.Env[Any, Any], rounds: int, seed: int) -> None:
    obs, _ = env.reset(seed=seed)
    for _ in range(rounds):
        action = agent.act(obs)
        next_obs, reward, _, _, info = env.step(action)
        agent.learn(obs, action, reward, info)
        obs = next_obs


def rounds(agent: str, horizon: int, **arguments: Any) -> tuple[Callable[[], Any], int]:
    env = gym.make(ENV_ID, horizon=horizon, **arguments)
    return lambda: play(Entrant(agent, agent).make(env, 0), env, horizon, 0), horizon


def agents() -> list[Row]:
    names = ("etc", "exp4vc", "optimistic", "pooled", "geometric")
    tasks = {name: rounds(name, 100_000) for name in names}
    return relative_to("vw", best_times({"vw": rounds("vw", 10_000), **tasks}, 3))


def exp4vc_scaling() -> list[Row]:
    """Only rounds after the initial phase count, since its coin flips would flatter short runs."""
    tasks = {}
    for power, bits in ((4, 4), (6, 4), (6, 8), (6, 12)):
        env = gym.make(ENV_ID, horizon=10**power, bits=bits)
        agent = make_agent("exp4vc", env, 0)
        play(agent, env, 10**power // 2, 0)
        tasks[f"exp4vc, T = 1e{power}, {bits} bits"] = (partial(play, agent, env, 5000, 1), 5000)
    return relative_to("exp4vc, T = 1e4, 4 bits", best_times(tasks, 9))


def second_loop() -> list[Row]:
    """The default agents of `run`, with and without the loop that makes no observations."""
    scenario = ScenarioLoader().load("run", {})
    names = [name for name in AGENT_NAMES if AGENTS[name].role not in (BIDS, PACES)]
    names = [name for name in names if not AGENTS[name].takes_reports]

    def task(is_plain: bool) -> None:
        with mock.patch.object(ScoredEnv, "is_plain", is_plain):
            for name in names:
                execute(Run(scenario, Entrant(name, name), 0), scenario.first_market)

    units = len(names) * scenario.rounds
    tasks = {"run, one loop": (partial(task, False), units), "run": (partial(task, True), units)}
    return relative_to("run, one loop", best_times(tasks, 1))


def relative_to(reference: str, times: dict[str, float]) -> list[Row]:
    return [(name, own, times[reference] / own, reference) for name, own in times.items()]


def peak_megabytes(horizon: int) -> float:
    env = RecordRegret(gym.make(ENV_ID, horizon=horizon))
    env.reset(seed=0)
    for played in range(horizon):
        env.step(played & 1)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def against(revision: str) -> Iterator[str]:
    """Here and at another commit: the paper's env, and the whole `run` by the clock."""
    with checkout(revision) as other:
        command = ["-m", "partinfo_bench", "run", "--plot", str(other / "plot.png")]
        times = [[seconds(root, command) for root in (other, HERE)] for _ in range(3)]
        theirs, ours = np.min(times, axis=0)
        steps = [
            [float(python_output(root, "-c", STEP)) for root in (other, HERE)] for _ in range(5)
        ]
    yield f"partinfo-gym run: {ours:.1f} s, {ours / theirs:.2f} of its time at {revision}"
    before, now = np.min(steps, axis=0)
    yield f"a step of the paper's env takes {now / before:.2f} of its time at {revision}"


def seconds(root: Path, arguments: list[str]) -> float:
    start = time.perf_counter()
    python_output(root, *arguments)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="time `run` and the env there too")
    revision = parser.parse_args().against
    # First, while this process is small: on Linux a child's peak starts from its parent's.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        short, long = pool.map(peak_megabytes, [10**6, 10**7], chunksize=1)
    with threadpool_limits(1):
        rows = [*single_env(), *many_buyers(), *vector_env(), *sealed_bids()]
        rows += [*agents(), *exp4vc_scaling(), *second_loop()]
    cells = [[name, base, f"{own:.3g}", f"{ratio:.3g}×"] for name, own, ratio, base in rows]
    Grid("Speed", ["what", "against", "µs per round", "speed"], cells, name_columns=2).print()
    print(f"Peak memory with RecordRegret: {short:.0f} MB at T = 1e6, {long:.0f} MB at T = 1e7")
    if revision:
        print(*against(revision), sep="\n")


if __name__ == "__main__":
    main()
