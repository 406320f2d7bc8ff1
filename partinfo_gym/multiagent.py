"""The PettingZoo env, which needs the `multiagent` extra. docs/many-buyers.md is its reference."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats
from partinfo_gym.envs.live_rivals import Model, Rival
from partinfo_gym.envs.many_buyers import AuctionHouse
from partinfo_gym.envs.seat import SeatEnv
from partinfo_gym.markets.buyers import MAX_BUYERS, generate_joint
from partinfo_gym.markets.market import JointMarket
from partinfo_gym.tables.market import from_table, joint_market, read_table

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = checks.import_extra("pettingzoo", "multiagent").ParallelEnv

__all__ = ["parallel_env"]


class ManyBuyersEnv(AuctionHouse, ParallelEnv):  # type: ignore[misc]
    metadata = {  # noqa: RUF012
        "name": "partially_informed_auction_v0",
        "render_modes": ["ansi"],
        "is_parallelizable": True,
    }

    def __init__(self, market: JointMarket, render_mode: str | None = None, **rules: Any) -> None:
        super().__init__(market, **rules)
        if render_mode is not None:
            checks.choice("render_mode", render_mode, ("ansi",))
        self.render_mode = render_mode
        self.state_space = gym.spaces.Box(0, 1, (gym.spaces.flatdim(self._all_spaces),))

    @property
    def _all_spaces(self) -> gym.spaces.Space[Any]:
        return gym.spaces.Tuple(self.observation_spaces.values())

    def observation_space(self, agent: str) -> gym.spaces.Space[Any]:
        return self.observation_spaces[checks.choice("agent", agent, self.possible_agents)]

    def action_space(self, agent: str) -> gym.spaces.Space[Any]:
        return self.action_spaces[checks.choice("agent", agent, self.possible_agents)]

    def seat(
        self,
        buyer: str,
        rivals: Mapping[str, Rival | Model] | None = None,
        render_mode: str | None = None,
    ) -> SeatEnv:
        """A buyer's view, for `make_agent`. With an agent for each other seat, a Gymnasium env."""
        return SeatEnv(self, buyer, rivals, render_mode)

    def state(self) -> Floats:
        """Every buyer's flat observation, for a central critic. It holds no item."""
        flat = gym.spaces.flatten(self._all_spaces, tuple(self.observations().values()))
        return np.asarray(flat, dtype=np.float32)

    def render(self) -> str | None:
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing unless parallel_env is given a render_mode")
            return None
        totals = self.totals
        sale = self.last_sale
        lines = [
            f"round {self.rounds_played:,} of {self.horizon:,}    "
            f"revenue {totals['revenue']:.4g}    welfare {totals['welfare']:.4g}"
        ]
        for place, (name, utility) in enumerate(totals["utility"].items()):
            last = f"  bid {sale.bids[place]:.3g}" if sale else ""
            won = f"  won, paid {sale.paid:.3g}" if sale and sale.winner == place else ""
            lines.append(f"{name}: utility {utility:+.4g}{last}{won}")
        return "\n".join(lines) + "\n"


def parallel_env(
    n_buyers: int | None = None,
    auction: str = "second-price",
    *,
    render_mode: str | None = None,
    **arguments: Any,
) -> ManyBuyersEnv:
    """Make a PettingZoo env in which several buyers bid for the same items.

    In each round, every buyer sees its mask of the item and makes a bid. The highest bid wins if it
    reaches the reserve price, and ties are broken at random. Only the winner sees the item. The
    buyers are named `buyer_0`, `buyer_1`, and so on.

    Action space:
        Every buyer must bid in every round, in money, from 0 to `max_bid`, which is H by default.

    Observation space:
        A buyer sees its own mask, and under a budget its shares of the money and of the rounds that
        are left. `state()` joins the flat observations of all buyers, for a central critic.

    Rewards:
        The winner gets its value minus its payment, and the others get 0. Each buyer's `info` is
        that of a sealed-bid env, whose rival bid is the highest of the other buyers' bids. `totals`
        holds the episode's `utility` for each buyer, the seller's `revenue`, and their sum, the
        `welfare`. `final_totals` holds those of the last finished episode.

    Starting state:
        `reset` gives empty infos, unless you pass `reset_infos=True`, as TorchRL needs.

    Episode end:
        All buyers end at `horizon`, with `terminated` under a budget and `truncated` otherwise.

    Args:
        n_buyers: The number of buyers, from 2 to 256. By default it is 3, or on a table one for
            each `value`.
        auction: "second-price" or "first-price".
        render_mode: "ansi" for the seller's view as text.
        **arguments: Those of the sealed-bid envs that describe the market and the rules, or with
            `table` those of `Market.from_table`. `valuation`, `mask`, `bits` and `budget` also
            take a list, with an entry for each buyer. `similarity` is about the correlation between
            the directions in which two buyers' values rise, from 0, which is the default, to 1.
            `own_masks=True` gives each buyer its own masking function.

    Returns:
        A parallel env. It also has `totals`, `final_totals` and `seat(buyer, rivals)`.

    Example:
        >>> env = parallel_env(n_buyers=2)
        >>> observations, infos = env.reset(seed=0)
        >>> infos = env.step({"buyer_0": 0.2, "buyer_1": 0.6})[-1]
        >>> infos["buyer_1"]["purchased"], round(infos["buyer_1"]["paid"], 2)
        (True, 0.2)
    """
    given = {name: setting for name, setting in arguments.items() if setting is not None}
    on_table = "table" in given
    if on_table:
        allowed = _options(from_table, joint_market, AuctionHouse)
        checks.known_keys("parallel_env on a table", given, allowed)
    else:
        checks.known_keys("parallel_env", given, _options(generate_joint, AuctionHouse))
    rules = {name: given.pop(name) for name in _options(AuctionHouse) if name in given}
    if n_buyers is not None:
        n_buyers = checks.integer("n_buyers", n_buyers, 2, MAX_BUYERS)
    market = _table_market(n_buyers, given) if on_table else generate_joint(n_buyers or 3, **given)
    return ManyBuyersEnv(market, render_mode, auction=auction, **rules)


def _options(*makers: Callable[..., object]) -> list[str]:
    names = [name for maker in makers for name in inspect.signature(maker).parameters]
    return [name for name in dict.fromkeys(names) if name not in ("market", "price", "split")]


def _table_market(n_buyers: int | None, given: dict[str, Any]) -> JointMarket:
    source = given.pop("table")
    columns = given.pop("value", None)
    if not isinstance(columns, list | tuple) or not 2 <= len(columns) <= MAX_BUYERS:
        raise ValueError(f"value must list 2 to {MAX_BUYERS} columns, one a buyer; got {columns!r}")
    if n_buyers not in (None, len(columns)):
        raise ValueError(f"n_buyers={n_buyers} contradicts value={columns!r}; leave it out")
    masking = {name: given.pop(name) for name in _options(joint_market) if name in given}
    reading = {"value": columns[0], "more_values": columns[1:], **given}
    table = read_table(source, reading, _column_mask(masking.get("mask")))
    return joint_market(table, len(columns), **masking)


def _column_mask(given: object) -> Mapping[str, Any] | None:
    """Of one mask or a list of them, the one that takes its cohorts from a column."""
    masks = given if isinstance(given, list | tuple) else [given]
    by_column = [mask for mask in masks if isinstance(mask, Mapping) and "column" in mask]
    if not by_column:
        return None
    if any(mask != by_column[0] for mask in by_column):
        raise ValueError(f"mask may name only one column as the cohort, got {given!r}")
    return by_column[0]
