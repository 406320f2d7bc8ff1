"""The env that the runner hands to an agent. It scores every step, whoever takes it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partinfo_agents.base import Agent
from partinfo_agents.buyer import Buyer
from partinfo_agents.freezing.batch import RowsMixedError
from partinfo_agents.freezing.player import Player
from partinfo_bench.runs.batches import play_in_batches
from partinfo_bench.runs.callers import fills_a_callers_list, outermost_caller
from partinfo_bench.runs.tally import Tally
from partinfo_bench.runs.watch import Watch
from partinfo_gym.arrays import Flags, stream
from partinfo_gym.envs.base import SingleEnv, warn_of_options
from partinfo_gym.envs.describe import AnyEnv
from partinfo_gym.envs.rendering import Frame
from partinfo_gym.envs.single import PartiallyInformedAuctionEnv
from partinfo_gym.game.account import History, RoundFields
from partinfo_gym.game.offers import SingleOffers, ToCome
from partinfo_gym.game.rules import Game
from partinfo_gym.game.setting import Observation
from partinfo_gym.game.sources import Block
from partinfo_gym.progress import Progress

_ROUNDS_A_BATCH = 1024
_ROUNDS_A_PROGRESS_STEP = 64


class HorizonReached(BaseException):
    """Ends a library's training loop, past any `except Exception` on the way."""


class ScoredEnv(PartiallyInformedAuctionEnv, SingleEnv):
    """Episodes that nobody can restart: until one ends, `reset` shows the current offer again.

    It is an env and not a wrapper, so that `env.unwrapped` is scored too.
    """

    _hides_family = True

    def __init__(self, seed: int, episodes: int = 1, **arguments: Any) -> None:
        self._arguments = arguments
        self.watch = Watch()
        self.begin(seed, arguments["horizon"], episodes)

    def begin(self, seed: int, horizon: int, episodes: int = 1) -> None:
        """Start a new scored run. An agent's wrappers stay around this same object."""
        super().__init__(**{**self._arguments, "horizon": horizon})
        super().reset(seed=seed, options=self._window(seed * episodes * horizon))
        self._start_scoring(seed, episodes, Progress("rounds", episodes * horizon))

    def _start_scoring(self, seed: int, episodes: int, progress: Progress) -> None:
        horizon = self.game.horizon
        self.action_space.seed(int(stream("action space", seed).integers(2**62)))
        self._seed = seed
        self.episodes = episodes
        self.total_rounds = episodes * horizon
        self.rounds_left = self.total_rounds
        #: Steps beyond the last episode, which are not scored.
        self.extra_steps = 0
        #: Whether such a step raises `HorizonReached`.
        self.stop_at_horizon = False
        self.tally = Tally(self.game, episodes)
        self._unscored: list[RoundFields] = []
        self._batch_size = _ROUNDS_A_BATCH if self.game.budget is None else horizon
        self._progress = progress
        self._process: int | None = os.getpid()
        self._left_at_reset: int | None = None
        #: What the agent called to take the last round of a run on one market, if not this env.
        self.stepped_through: AnyEnv | None = None

    def offer(self) -> Observation:
        """The current one, which after an episode's last round is the next episode's first."""
        self._current_lot()
        return self.observation()

    def _current_lot(self) -> SingleOffers:
        assert self._offers is not None
        if self._offers.rounds_played == self.game.horizon and self.rounds_left:
            with self.watch.paused():
                super().reset(options=self._window(self.start + self.game.horizon))
        return self._offers

    def _window(self, start: int) -> dict[str, int] | None:
        """The options of `reset`. In file order, no two seeds or episodes share a row."""
        return {"start": start} if self.game.order == "file" else None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        if self.rounds_left == self._left_at_reset and fills_a_callers_list(self):
            raise RuntimeError(
                "env is in one vector env several times, so each sub-env would answer another's "
                "offer; a run has only this one env, so use num_envs=1"
            )
        self._left_at_reset = self.rounds_left
        if self.rounds_left:
            warn_of_options(options)
            return self.offer(), self._with_any_action_mask(self.account.initial_info())
        with self.watch.paused():
            return super().reset(seed=seed, options=options)

    @property
    def last_bid(self) -> tuple[float, float]:
        self.watch.note("last_bid")
        return super().last_bid

    def offers_to_come(self) -> ToCome | None:
        self.watch.note("offers_to_come")
        return super().offers_to_come()

    def seed_for_agent(self, seed: int | None) -> int:
        return self._seed if seed is None else seed

    def unwatched(self) -> AbstractContextManager[None]:
        return self.watch.paused()

    def render(self) -> Frame | None:
        with self.watch.paused():
            return super().render()

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        watch = self.watch  # as `paused`, which would take as long as the step itself
        was_on = watch.on
        watch.on = False
        try:
            return self._scored_step(action)
        finally:
            watch.on = was_on

    def _scored_step(
        self, action: ArrayLike
    ) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self._process != os.getpid():
            raise RuntimeError(
                "a copy of env was stepped, which cannot be scored; use env itself, in this process"
            )
        if not self.rounds_left:
            if self.stop_at_horizon:
                raise HorizonReached
            self.extra_steps += 1
            return super().step(action)
        result = super().step(action)
        self._count_round()
        if not self.rounds_left and not self.game.source.varies:
            self.stepped_through = outermost_caller(self)
        return result

    def _count_round(self) -> None:
        self.rounds_left -= 1
        assert self.account.round_fields is not None
        self._unscored.append(self.account.round_fields)
        if not self.rounds_left % self._batch_size:
            self.tally.add(History.of(self._unscored))
            self._unscored = []
        if not self.rounds_left % _ROUNDS_A_PROGRESS_STEP:
            played = self.total_rounds - self.rounds_left
            self._progress.advance(min(played, _ROUNDS_A_PROGRESS_STEP))

    def play_unobserved(self, buyer: Buyer) -> None:
        """The rounds that are left, as `act`, `step` and `learn` would play them, but quicker.

        It is only for a buyer that `needs_no_observations`, and it stops if the buyer changes its
        `setting`. This env keeps pace, so the buyer may read it or step it at any time.
        """
        setting = buyer.setting
        watch = self.watch
        while (left := self.rounds_left) and buyer.setting is setting:
            account = self.account
            lot = self._current_lot()
            offer = self._encoder.as_read(lot, account.left)
            action = buyer._action_at_offer(offer)
            if self.rounds_left != left:  # `limit` stepped the env, so this offer has gone
                continue
            was_on = watch.on
            watch.on = False
            try:
                _, info = account.settle(self.game.mechanism.decode(action), lot)
                lot.advance(account.bought)
                self._count_round()
            finally:
                watch.on = was_on
            buyer._learn(offer, action, info)

    def play_in_batches(self, player: Player) -> None:
        """The whole run, with its episodes side by side. It plays none if the rows get mixed."""
        tally = Tally(self.game, self.episodes)
        with self.watch.paused(), suppress(RowsMixedError):  # the policy never holds this env
            for _, history in play_in_batches(player, self.game, self.episodes, self._seed):
                tally.add(history)
            self.tally = tally
            self.rounds_left = 0

    @property
    def is_plain(self) -> bool:
        """One episode of the paper's game, against a seller that ignores the buyer."""
        game = self.game
        is_the_papers = not (game.auction or game.constraint or game.reports)
        return is_the_papers and self.episodes == 1 and not game.seller_reacts

    def play_in_blocks(self, agent: Agent, frozen: bool = False) -> None:
        """The whole run, scored a block at a time. It is quicker still, but the env stands still.

        Only for our own agents, which do not hold the env, and only if `is_plain`.
        """
        for drawn in self._blocks():
            block = drawn.between(0, self.rounds_left)
            bought = _frozen_purchases(agent, block) if frozen else _purchases(agent, block)
            history = History(
                market=self.market,
                place=np.zeros_like(block.masks),  # only a budget needs these two
                left=np.zeros_like(block.prices),
                mask=block.masks,
                price=block.prices,
                bid=bought,
                bought=bought,
                paid=block.prices * bought,
                value=block.values * bought,
            )
            self.rounds_left -= len(bought)
            self.tally.add(history)
            self._progress.advance(len(bought))

    def _blocks(self) -> Iterator[Block]:
        """It draws all that stepping would, since the next market comes from the same generator."""
        offers = self._current_lot()
        block = Block._make(offers.save()["block"])
        while self.rounds_left:
            holds_the_last_offer = len(block.masks) > self.rounds_left
            yield block
            if not holds_the_last_offer:
                block = offers.stream.next_block()

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state["attributes"]["_process"] = None
        return state


class OneMarketEnv(ScoredEnv, SingleEnv):
    """One episode of a game with `resample_market`. `seed` is the agent's own."""

    def __init__(
        self, game: Game, offers: np.random.Generator, seed: int, watch: Watch, progress: Progress
    ) -> None:
        self.watch = watch
        self._set_render_mode(None)
        self._set_up(game)
        self._set_spaces()
        self.np_random = offers
        PartiallyInformedAuctionEnv.reset(self)
        # No draw of the agent's, and no reset after the end, may show or change the next market.
        self.np_random = stream("after a market", seed)
        self._start_scoring(seed, 1, progress)


def _purchases(agent: Agent, block: Block) -> Flags:
    """The agent decides on each offer in turn, and learns from it."""
    offers = zip(block.masks.tolist(), block.prices.tolist(), strict=True)
    if type(agent).observe is Agent.observe:  # it learns nothing
        return np.array([agent.buys(mask, price) for mask, price in offers])
    values = block.values.tolist()
    no_item = np.zeros(block.x.shape[1])
    no_item.flags.writeable = False  # every skip shares it
    bought = []
    for slot, (mask, price) in enumerate(offers):
        buys = agent.buys(mask, price)
        if buys:  # a copy, since a view's base would hold the items that were skipped
            agent.observe(mask, price, True, values[slot], block.x[slot].copy())
        else:
            agent.observe(mask, price, False, 0.0, no_item)
        bought.append(buys)
    return np.array(bought)


def _frozen_purchases(agent: Agent, block: Block) -> Flags:
    """Those of a deterministic `predict`."""
    offers = zip(block.masks.tolist(), block.prices.tolist(), strict=True)
    return np.array([agent.purchase_probability(mask, price) > 0.5 for mask, price in offers])
