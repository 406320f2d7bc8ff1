"""`Log`: rounds that were played, and the true value of any policy on their offers."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from partinfo_bench.arguments import path_of
from partinfo_bench.logs import file, minari_dataset
from partinfo_bench.logs.policies import chances_of
from partinfo_bench.logs.records import Records
from partinfo_gym.arrays import Floats


class Log(Records):
    """What `collect` returns. The arrays up to `affordable` have a row for each round.

    Attributes:
        observation: The env's flat observation, before the action.
        mask: The mask as an index.
        price: The posted price.
        action: 1 if the buyer asked to buy, even where it could not pay, and otherwise 0.
        propensity: The chance of that action, given all that came before it.
        reward: The value less the price, or 0 with no purchase. It is NaN under private reports.
        x: The item's features, or zeros with no purchase. It is NaN under private reports.
        episode: The round's episode, from 0.
        affordable: Whether any budget or constraint allowed the price.
        final_observation: The observation after each episode's last round.
        reports: A row for each private report: its `arrival` round, the first and the end of the
            `rounds` that it covers, the `totals` of each mask, and the env's `payout` for it.
            These rounds are rows of the log.
        truth: What the buyer could not see. `mean_value` is that of the round's mask, and
            `oracle_action` buys if that is above an affordable price. `reward` is the round's
            own, under private reports too.
        setting: The game's `Setting`.
        env_arguments: With these, "PartiallyInformedAuction-v0" is the logged env. They are None
            if the game reads a file, or holds your own parts.
        agent: The agent's label.
        seed: The seed that `collect` got.
        explore: The chance that a fair coin acted in the agent's place.
        given_draws: Whether `propensity` is also conditional on any random numbers that the agent
            drew inside its own code. It is False for the built-in names, which state their chance.

    Example:
        >>> log = collect("never", 100, explore=0.5)
        >>> sorted(set(log.propensity.tolist())), log.true_value(lambda obs: 0)
        ([0.25, 0.75], 0.0)
    """

    def __repr__(self) -> str:
        return (
            f"Log(agent={self.agent!r}, rounds={len(self)}, horizon={self.setting.horizon}, "
            f"seed={self.seed}, explore={self.explore:g})"
        )

    @property
    def has_support(self) -> bool:
        """Whether both actions had a chance at every affordable offer, as estimators assume."""
        return bool(np.all(self.propensity[self.affordable] < 1))

    def chances(self, policy: object) -> Floats:
        """Ask a policy about every logged offer. It learns nothing.

        Each episode is replayed in order, so a policy with a state, or one that was frozen behind
        `ObserveLastRound`, remembers what the logged agent bought.

        Args:
            policy: A function from one observation to an action or to a chance of buying, an
                agent such as `make_agent` returns, or an array of chances. Anything else with
                `predict` plays deterministically, as under `frozen`, whose result serves too.

        Returns:
            Its chance of buying in each round.
        """
        return chances_of(policy, self)

    def true_value(self, policy: object) -> float:
        """Give what an off-policy estimate aims at.

        Each offer comes with the logged agent's history, and with any money that it had left. For
        a policy with memory, or under a budget, the result therefore differs from what the policy
        would earn online, where it pays for its own exploration. Use `compare` for that.

        Args:
            policy: Any that `chances` takes.

        Returns:
            The policy's expected reward per round on the logged offers.
        """
        gains = np.where(self.affordable, self.truth.mean_value - self.price, 0.0)
        return float(self.chances(policy) @ gains) / len(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an `.npz` file, which `np.load` opens too. It replaces any file at once or never.

        Each array has its own name, and those of `truth` and `reports` have a prefix, as in
        `truth_mean_value`. The entry `about` holds the agent and the settings as JSON. `format` is
        "partinfo-gym log", and `version` is 1, or 2 under your own constraint. Later releases keep
        opening every version.

        Args:
            path: The file's whole name. No suffix is added.
        """
        file.write(self, path_of("path", path))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Log:
        """Open a saved log. This runs no code from the file.

        Args:
            path: The file that `save` wrote.

        Returns:
            The log.
        """
        return file.read(cls, path_of("path", path))

    def to_minari(self, name: str) -> Any:
        """Store all but `truth` in Minari's folder. It needs `pip install "minari[hdf5]"`.

        The rewards are the env's own. Entry t + 1 of an episode's `infos` belongs to action t,
        and has `propensity`, `purchased`, and either `x` or the report. The first episode has the
        log's seed, and each later one follows a plain `reset`. Without a budget, the reference
        scores are the expected returns of a coin and of the oracle on the logged offers.

        Args:
            name: The data set's id, such as "partinfo/auto-v0".

        Returns:
            The `MinariDataset`.
        """
        return minari_dataset.export(self, name)
