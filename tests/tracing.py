"""Everything that an env shows over its next rounds, as numbers, to compare across releases."""

import zlib

import gymnasium as gym
import numpy as np

TOTALS = ("regret", "oracle_utility", "final_regret", "final_oracle_utility", "totals")


def numbers(thing):
    if isinstance(thing, dict):
        shown = {key: part for key, part in thing.items() if key != "episode"}  # it has the time
        return numbers([sorted(shown), [shown[key] for key in sorted(shown)]])
    if isinstance(thing, list | tuple) or getattr(thing, "dtype", None) == np.dtype(object):
        return [number for part in thing for number in numbers(part)]
    if thing is None or isinstance(thing, str):
        return [zlib.crc32(str(thing).encode()) % 1000]
    return np.asarray(thing, dtype=float).ravel().tolist()


def action(space, rng):
    if isinstance(space, gym.spaces.Box):
        return rng.random(space.shape, np.float32)
    return rng.integers(space.nvec if space.shape else space.n)


def trace(env, steps):
    """It takes a single, a vector, a many-buyer or a Stable-Baselines3 env."""
    rng, seen = np.random.default_rng(0), []
    for _ in range(steps):
        if hasattr(env, "possible_agents"):
            seen.append(
                env.step({name: action(env.action_space(name), rng) for name in env.agents})
            )
            ended = not env.agents
        elif hasattr(env, "step_async"):
            seen.append(env.step(np.array([action(env.action_space, rng) for _ in range(2)])))
            ended = False
        else:
            seen.append(env.step(action(env.action_space, rng)))
            ended = isinstance(env, gym.Env) and any(seen[-1][2:4])
        seen.append([getattr(env, name) for name in TOTALS if hasattr(env, name)])
        seen.append(env.render() if env.render_mode else None)
        if ended:
            seen.append(env.reset())
    return np.float32(numbers(seen))
