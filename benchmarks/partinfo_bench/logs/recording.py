"""Playing a log's episodes, and writing each round into its arrays."""

from __future__ import annotations

import math
import random

import numpy as np

from partinfo_bench.logs.choosing import Chooser, LoggedEnv, LoggedStep
from partinfo_bench.logs.records import MAX_BYTES, forms
from partinfo_gym.arrays import Array, stream
from partinfo_gym.game.setting import Setting
from partinfo_gym.progress import Progress
from partinfo_gym.regret.scorer import scoring_oracle

_ROUNDS_A_PROGRESS_STEP = 64


def require_room(setting: Setting, rounds: int) -> None:
    size = sum(form.bytes for form in forms(setting, rounds).values())
    if size > MAX_BYTES:
        raise ValueError(
            f"rounds must be at most {rounds * MAX_BYTES // size:,} with these settings, since "
            f"a log may take {MAX_BYTES / 2**30:g} GiB; got {rounds:,}. Collect several logs"
        )


def joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    """The arrays of consecutive recorders, each of which counted from 0. It empties them."""
    if len(parts) == 1:
        return parts[0]
    episodes = 0
    rounds = 0
    for part in parts:
        part["episode"] += episodes
        part["reports_arrival"] += rounds
        part["reports_rounds"] += rounds
        episodes += len(part["final_observation"])
        rounds += len(part["action"])
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}


class Recorder:
    def __init__(self, env: LoggedEnv, rounds: int, seed: int, explore: float) -> None:
        wanted = forms(env.game.setting, rounds)
        self.arrays: dict[str, Array] = {
            name: np.zeros(form.shape, form.dtype) for name, form in wanted.items()
        }
        if env.reports:  # a zero would pass for a real reward
            self.arrays["reward"].fill(np.nan)
            self.arrays["x"].fill(np.nan)
        self._env = env
        self._explore = explore
        self._coin = random.Random(int(stream("exploration", seed).integers(2**62)))
        self._reports = 0
        self._progress = Progress("rounds", rounds)

    def skip_episode(self) -> None:
        """Toss the coin as the episode would, which the agent has no effect on."""
        for _ in range(self._env.horizon):
            self._with_the_coin(buys=False, chance=0.0)

    def play_episode(self, episode: int, chooser: Chooser) -> None:
        """The env must have begun it."""
        env = self._env
        arrays = self.arrays
        constraint = env.game.constraint
        first = episode * env.horizon
        end = first + env.horizon
        shown = chooser.env.reset()[0]
        for row in range(first, end):
            # The log has its own observation, which no agent or wrapper can have changed.
            arrays["observation"][row] = env.observation()
            limit = constraint.limit(env.account.left) if constraint else math.inf
            buys, chance = self._with_the_coin(*chooser.choose(shown))
            next_shown, step = env.play(buys, through=chooser.env)
            arrays["action"][row] = buys
            arrays["propensity"][row] = chance if buys else 1 - chance
            self._note_round(row, step, float(limit))
            chooser.learn(shown, buys, chance, step)
            shown = next_shown
            if (row + 1) % _ROUNDS_A_PROGRESS_STEP == 0:
                self._progress.advance(_ROUNDS_A_PROGRESS_STEP)
        arrays["final_observation"][episode] = env.observation()
        arrays["episode"][first:end] = episode
        self._note_truth(slice(first, end))

    def _with_the_coin(self, buys: bool, chance: float) -> tuple[bool, float]:
        """The action that is taken, and the chance that it is a purchase."""
        if self._coin.random() < self._explore:
            buys = self._coin.random() < 0.5
        return buys, (1 - self._explore) * chance + self._explore / 2

    def _note_round(self, row: int, step: LoggedStep, limit: float) -> None:
        """`limit` is the most that the buyer could pay."""
        arrays = self.arrays
        last = self._env.account.round
        assert last is not None
        arrays["mask"][row] = last.mask
        arrays["price"][row] = last.price
        arrays["affordable"][row] = last.price <= limit
        arrays["truth_reward"][row] = last.value - last.paid
        if "report" not in step.info:
            arrays["reward"][row] = step.reward
            arrays["x"][row] = step.info["x"]
        elif step.info["report_rounds"][1]:
            report = self._reports
            episode_start = row - last.place
            arrays["reports_arrival"][report] = row
            arrays["reports_rounds"][report] = episode_start + step.info["report_rounds"]
            arrays["reports_totals"][report] = step.info["report"]
            arrays["reports_payout"][report] = step.reward + last.paid
            self._reports += 1

    def _note_truth(self, rows: slice) -> None:
        arrays = self.arrays
        oracle = scoring_oracle(self._env.game, self._env.market)
        means = oracle.means(arrays["mask"][rows])
        is_a_bargain = means > arrays["price"][rows]
        arrays["truth_mean_value"][rows] = means
        arrays["truth_oracle_action"][rows] = is_a_bargain & arrays["affordable"][rows]
