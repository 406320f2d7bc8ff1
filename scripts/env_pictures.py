"""Draw the pictures at the top of the env pages: python scripts/env_pictures.py docs/figures"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from partinfo_agents import make_agent, make_buyers
from partinfo_bench.report import plots
from partinfo_bench.report.styles import BLUE, ORANGE, PALETTE
from partinfo_gym import describe
from partinfo_gym.multiagent import parallel_env
from partinfo_gym.registration import BUDGET_ID, REPORTS_ID, SEALED_IDS

ROUNDS = 12


def film(path: Path, env_id: str, **arguments: float) -> None:
    """The oracle's play, as the env itself renders it."""
    env = gym.make(env_id, horizon=ROUNDS, render_mode="rgb_array", **arguments)
    agent = make_agent("oracle", env, seed=0)
    obs, _ = env.reset(seed=0)
    frames = []
    for _ in range(ROUNDS):
        obs, *_ = env.step(agent.act(obs))
        frames.append(Image.fromarray(env.render()))
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=1500, loop=0)


def draw_report(axes: Axes) -> None:
    """One period of a buyer who buys cheap offers. An env with no reports gives the true sums."""
    env = gym.make(REPORTS_ID, horizon=250)
    plain = gym.make(REPORTS_ID, horizon=250, reports=None)
    setting = describe(env)
    obs, _ = env.reset(seed=0)
    plain.reset(seed=0)
    sums = np.zeros(setting.n_masks)
    for _ in range(setting.horizon):
        offer = setting.read(obs)
        buys = offer.price < 0.5
        sums[offer.mask] += plain.step(buys)[-1]["value"]
        obs, *_, info = env.step(buys)
    masks = np.arange(setting.n_masks)
    axes.bar(masks - 0.2, sums, 0.4, color=BLUE, label="true sum, which is hidden")
    axes.bar(masks + 0.2, info["report"], 0.4, color=ORANGE, label="report")
    axes.set_xticks(masks)
    plots.tidy(axes, "mask", "value bought in 250 rounds")


def draw_bids(axes: Axes) -> None:
    env = parallel_env(n_buyers=3, horizon=ROUNDS)
    agents = make_buyers("oracle", env, seed=0)
    observations, _ = env.reset(seed=0)
    bids = np.zeros((ROUNDS, len(agents)))
    paid = np.zeros(ROUNDS)
    for played in range(ROUNDS):
        actions = {name: agent.act(observations[name]) for name, agent in agents.items()}
        observations, *_, infos = env.step(actions)
        bids[played] = np.ravel(list(actions.values()))
        paid[played] = sum(info["paid"] for info in infos.values())
    rounds = np.arange(1, ROUNDS + 1)
    axes.plot(rounds, paid, "_", color="black", markersize=20, label="price paid")
    for seat, name in enumerate(agents):
        axes.plot(rounds, bids[:, seat], "os^"[seat], color=PALETTE[seat], label=name)
    axes.set(xticks=rounds, ylim=(0, 1))
    plots.tidy(axes, "round", "bid")


def main(folder: Path) -> None:
    film(folder / "env-budget.gif", BUDGET_ID, budget=1.5)
    film(folder / "env-bids.gif", SEALED_IDS["second-price"])
    for name, draw in {"env-reports.png": draw_report, "env-buyers.png": draw_bids}.items():
        figure = Figure(figsize=(5.6, 3), layout="constrained")
        draw(figure.subplots())
        figure.legend(loc="outside upper center", ncols=4, frameon=False)
        plots.save(figure, folder / name, dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
