"""Play `auto` on random games, and its rivals wherever it still loses much in the last tenth.

Usage: python measure.py FILE FIRST COUNT

It plays the games from number FIRST on, and adds a line of JSON for each to FILE. It resumes.
"""

import json
import multiprocessing
import sys
import warnings
from pathlib import Path

from games import ROUNDS, draw
from threadpoolctl import threadpool_limits

from partinfo_agents import SettingError, catalogue, make_agent
from partinfo_agents.ours.auto.guard import regret_bound
from partinfo_gym import RecordRegret

#: Regret per round in the last tenth, as a share of H, below which no rival is asked.
SMALL = 0.002
CHECKPOINTS = [100, 200, 500, 1000, *range(2000, ROUNDS + 1, 2000)]
#: Every built-in learner that is told nothing of the market, and needs no extra.
RIVALS = [
    name
    for name in catalogue.AGENT_NAMES
    if (entry := catalogue.AGENTS[name]).kind != catalogue.FIXED
    and not entry.knows_distribution
    and name not in ("auto", "pretrained")
]


def regrets(game, name):
    """At the checkpoints, in units of H. Under a budget, only whole episodes count."""
    env = RecordRegret(game.env)
    agent = make_agent(name, env, seed=game.number)
    horizon = ROUNDS // game.episodes
    curve = {}
    earlier = 0.0
    for episode in range(game.episodes):
        obs, _ = env.reset(seed=None if episode else game.number)
        for played in range(episode * horizon + 1, (episode + 1) * horizon + 1):
            action = agent.act(obs)
            next_obs, reward, _, _, info = env.step(action)
            agent.learn(obs, action, reward, info)
            obs = next_obs
            if played in CHECKPOINTS and (game.episodes == 1 or played % horizon == 0):
                curve[played] = (earlier + env.regret) / env.unwrapped.max_value
        earlier += env.regret
    return curve


def last_tenth(curve):
    return (curve[ROUNDS] - curve[ROUNDS * 9 // 10]) / (ROUNDS / 10)


def rivals_last_tenths(game):
    found = {}
    for name in RIVALS:
        is_a_pacer = catalogue.AGENTS[name].role == catalogue.PACES
        if is_a_pacer and game.episodes == 1:  # it would only repeat the learner of its values
            continue
        try:
            found[name] = last_tenth(regrets(game, name))
        except SettingError:
            continue
    return found


def measure(number):
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        game = draw(number)
        curve = regrets(game, "auto")
        rivals = rivals_last_tenths(game) if last_tenth(curve) > SMALL else {}
    n_masks = game.env.unwrapped.n_masks
    return {
        "number": number,
        "market": game.market,
        "seller": game.seller,
        "rules": game.rules,
        "has_a_proof": game.has_a_proof,
        "rounds": list(curve),
        "regrets": list(curve.values()),
        "bounds": [regret_bound(n_masks, rounds) for rounds in curve],
        "last_tenth": last_tenth(curve),
        "rivals": rivals,
    }


def stored(file):
    return [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []


if __name__ == "__main__":
    file = Path(sys.argv[1])
    first, count = map(int, sys.argv[2:])
    numbers = sorted(set(range(first, first + count)) - {row["number"] for row in stored(file)})
    file.parent.mkdir(parents=True, exist_ok=True)
    with multiprocessing.Pool() as pool, file.open("a") as lines:
        for row in pool.imap_unordered(measure, numbers):
            print(json.dumps(row), file=lines, flush=True)
