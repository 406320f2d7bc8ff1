"""Speed and memory, as ratios measured in one run.

Usage: python measure.py [--against COMMIT] [--alternations N]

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
from partinfo_bench.runs import runner
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.runner import Run, execute
from partinfo_bench.runs.scenario import ScenarioLoader
from partinfo_bench.runs.scored_env import ScoredEnv
from partinfo_gym import RecordRegret, RecordVectorRegret
from partinfo_gym.registration import BUDGET_ID, ENV_ID, REPORTS_ID, SEALED_IDS

NUM_ENVS = 1024
META_ID = "PartiallyInformedAuction-Meta-v0"
STARTER = HERE / "examples" / "my_agent.py"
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


def meta_env() -> list[Row]:
    """Whole episodes of 200 rounds, so that every repeat pays for its new markets."""
    horizon = 200
    num_envs = 512
    rng = np.random.default_rng(0)
    actions = rng.integers(2, size=100 * horizon).tolist()
    choices = rng.integers(2, size=num_envs)

    def single(env: gym.Env[Any, Any]) -> tuple[Callable[[], Any], int]:
        return partial(step_through, env, actions), len(actions)

    def vector(envs: gym.vector.VectorEnv) -> tuple[Callable[[], Any], int]:
        envs.reset(seed=0)
        steps = horizon + 1  # the last one resets
        return partial(repeat, partial(envs.step, choices), steps), horizon * num_envs

    make = partial(gym.make, META_ID, horizon=horizon)
    make_vec = partial(gym.make_vec, META_ID, num_envs, horizon=horizon)
    singles = {
        "Meta env": single(make()),
        "Meta env, RecordRegret": single(RecordRegret(make())),
    }
    vectors = {
        "Meta vector env": vector(make_vec()),
        "Meta vector env, RecordVectorRegret": vector(RecordVectorRegret(make_vec())),
    }
    rows = relative_to("Meta env", best_times(singles, 7))
    return rows + relative_to("Meta vector env", best_times(vectors, 7))


def families() -> list[Row]:
    """Whole episodes again, from one family and from mixtures of three."""
    horizon = 200
    num_envs = 256
    choices = np.random.default_rng(0).integers(2, size=num_envs)

    def task(family: Any, mode: str = "vector_entry_point") -> tuple[Callable[[], Any], int]:
        envs = gym.make_vec(ENV_ID, num_envs, mode, family=family, horizon=horizon)
        envs.reset(seed=0)
        return partial(repeat, partial(envs.step, choices), horizon + 1), horizon * num_envs

    tasks = {
        "one family": task("meta-v1/default family"),
        "three families": task("meta-v1/seen"),
        "three families, one with an adaptive seller": task(
            ["meta-v1/default family", "meta-v1/dear prices", {"prices": "adaptive"}]
        ),
        "a family that is a function": task(lambda rng: {"prices": {"name": "beta", "a": 3}}),
        "three families, SyncVectorEnv": task("meta-v1/seen", "sync"),
    }
    return relative_to("one family", best_times(tasks, 9))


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
    names = ("etc", "exp4vc", "optimistic", "pooled", "geometric", "auto")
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


def runners_loops() -> Iterator[Row]:
    """The default agents of `run`, and the starter, with and without the quick loops."""
    scenario = ScenarioLoader().load("run", {"horizon": 20_000})
    names = [name for name in AGENT_NAMES if AGENTS[name].role not in (BIDS, PACES)]
    names = [name for name in names if not AGENTS[name].takes_reports]
    starter = Entrant.load("starter", str(STARTER), {}, HERE)

    def play_all(entrants: list[Entrant]) -> None:
        for entrant in entrants:
            execute(Run(scenario, entrant, 0, evaluates=False), scenario.first_market)

    def play_observed(entrants: list[Entrant]) -> None:
        with (
            mock.patch.object(ScoredEnv, "is_plain", False),
            mock.patch.object(runner, "needs_no_observations", return_value=False),
        ):
            play_all(entrants)

    groups = {"run's agents": [Entrant(name, name) for name in names], "the starter": [starter] * 5}
    for name, entrants in groups.items():
        units = len(entrants) * scenario.rounds
        observed = f"{name}, with observations"
        tasks = {
            observed: (partial(play_observed, entrants), units),
            name: (partial(play_all, entrants), units),
        }
        yield from relative_to(observed, best_times(tasks, 3))


def relative_to(reference: str, times: dict[str, float]) -> list[Row]:
    return [(name, own, times[reference] / own, reference) for name, own in times.items()]


def peak_megabytes(env_id: str, num_envs: int | None, arguments: dict[str, Any]) -> float:
    """The peak of a whole process that plays one episode and records its regret."""
    if num_envs is None:
        env = RecordRegret(gym.make(env_id, **arguments))
        action = 1
    else:
        env = RecordVectorRegret(gym.make_vec(env_id, num_envs, **arguments))
        action = np.ones(num_envs, dtype=int)
    env.reset(seed=0)
    repeat(partial(env.step, action), arguments["horizon"])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def memory() -> Grid:
    """Call it while this process is small: on Linux a child's peak starts from its parent's."""
    cases = {
        "single env, horizon 10": (ENV_ID, None, {"horizon": 10}),
        "single env, horizon 1e7": (ENV_ID, None, {"horizon": 10**7}),
        "1,024 envs": (ENV_ID, NUM_ENVS, {"horizon": 10_000}),
        "1,024 envs, shared streams": (ENV_ID, NUM_ENVS, {"horizon": 10_000, "streams": "shared"}),
        "512 Meta envs": (META_ID, 512, {"horizon": 200}),
        "4,096 Meta envs": (META_ID, 4096, {"horizon": 200}),
    }
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        peaks = pool.starmap(peak_megabytes, cases.values(), chunksize=1)
    rows = [[name, f"{peak:.0f}"] for name, peak in zip(cases, peaks, strict=True)]
    return Grid("Peak memory, with regret recorded", ["what", "MB"], rows)


def against(revision: str, alternations: int) -> Iterator[str]:
    """Here and at another commit: two whole commands."""
    with checkout(revision) as other:
        commands = {
            "score": ["score", str(STARTER), "--suite", "v2", "--page", str(other / "score.html")],
            "run": ["run", "--plot", str(other / "plot.png")],
        }
        for name, command in commands.items():
            times = [
                [processor_seconds(root, command) for root in (other, HERE)]
                for _ in range(alternations)
            ]
            theirs, ours = np.sum(times, axis=0) / alternations
            ratios = ", ".join(f"{now / before:.2f}" for before, now in times)
            yield (
                f"partinfo-gym {name}: {ours:.1f} s of processor, {ours / theirs:.2f} of its time "
                f"at {revision} ({ratios})"
            )


def processor_seconds(root: Path, command: list[str]) -> float:
    """Its workers count too, as the command waits for each one after it has killed it."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    python_output(root, "-m", "partinfo_bench", *command)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="time the commands there")
    parser.add_argument("--alternations", type=int, default=2, help="of each command with COMMIT's")
    arguments = parser.parse_args()
    if arguments.alternations < 1:
        parser.error(f"--alternations must be at least 1, got {arguments.alternations}")
    memory().print()
    with threadpool_limits(1):
        rows = [*single_env(), *many_buyers(), *vector_env(), *meta_env(), *families()]
        rows += [*sealed_bids(), *agents(), *exp4vc_scaling(), *runners_loops()]
    cells = [[name, base, f"{own:.3g}", f"{ratio:.3g}×"] for name, own, ratio, base in rows]
    Grid("Speed", ["what", "against", "µs per round", "speed"], cells, name_columns=2).print()
    if arguments.against:
        print(*against(arguments.against, arguments.alternations), sep="\n")


if __name__ == "__main__":
    main()
