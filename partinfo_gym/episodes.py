"""Whole episodes as arrays, for training in any array library."""

from __future__ import annotations

import reprlib
from typing import Any, NamedTuple

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.envs.observations import Encoder
from partinfo_gym.game.offers import OfferStream
from partinfo_gym.game.rules import Game
from partinfo_gym.game.sources import NEEDS_INDEPENDENT_ITEMS
from partinfo_gym.progress import Progress
from partinfo_gym.regret.means import training_means

MAX_BYTES = 2**32
_GROUP = 64
_SAME_OFFERS = "the offers are the same without it, so leave it out and apply it in your own loop"
#: These change only what the buyer may do or learn, which the arrays do not hold.
_RULES_OF_PLAY = ("budget", "constraint", "reports")
_SETTINGS = [name for name in checks.signature(Game).parameters if name != "obs_mode"]


class Episodes(NamedTuple):
    """What `draw_episodes` returns. All but the last two arrays have the axes (episode, round).

    **They hold what a buyer must not see.** A policy may read `observation`, and `x` and `value`
    only for the earlier rounds in which it bought. The rest is for losses and rewards. Masks are
    int64, and all else is float32.

    Args:
        observation: The env's flat observation, along a third axis.
        mask: The mask as an index.
        price: The posted price, or in an auction the top rival bid.
        x: The item's features, along a third axis.
        value: The item's value.
        mean_value: The mean value of the round's mask.
        mean_values: Every mask's mean value, with the axes (episode, mask).
        standard_errors: Those of `mean_values`, with the same axes.

    Example:
        >>> episodes = draw_episodes(8, seed=0, horizon=200, family="meta-v1/seen")
        >>> episodes.x.shape, episodes.mean_values.shape
        ((8, 200, 10), (8, 16))
    """

    observation: Floats
    mask: Indices
    price: Floats
    x: Floats
    value: Floats
    mean_value: Floats
    mean_values: Floats
    standard_errors: Floats


class _Shown(NamedTuple):
    """As much of the offers as an observation shows."""

    mask: Indices
    price: Floats
    rounds_played: int = 0


def draw_episodes(
    count: int, *, seed: int | None = None, means: bool = True, **settings: Any
) -> Episodes:
    """Draw whole episodes ahead, which is possible unless the seller reacts to the buyer.

    They are the first episodes of a vector env with these settings, after `reset(seed=seed)`.

    Args:
        count: The number of episodes. The arrays may take up to 4 GiB.
        seed: Episode i gets the seed `seed + i`, so raise it by `count` for each new batch.
        means: Whether to compute the mean values. Otherwise their arrays hold NaN. A market that
            lasts one episode gets them from about 128 points for each mask, which is accurate
            enough for a training target, but not for publishing a regret.
        **settings: The arguments of `gym.make`, such as `family`, `market_seed` and `horizon`,
            which is 10,000 by default. A budget, a constraint and private reports are refused.

    Returns:
        The `Episodes`. They hold every item and value, which a buyer sees only after buying.

    Example:
        >>> episodes = draw_episodes(64, seed=0, horizon=200, resample_market=True)
        >>> buys = episodes.observation[..., -1] < 0.5
        >>> rewards = buys * (episodes.value - episodes.price)
        >>> rewards.shape
        (64, 200)
    """
    count = checks.integer("count", count, 1)
    first_seed = None if seed is None else checks.integer("seed", seed, 0)
    means = checks.flag("means", means)
    game = _game_of(settings)
    if means and not game.source.is_independent:
        raise ValueError(f"{NEEDS_INDEPENDENT_ITEMS}; pass means=False")
    episodes = _blank(game, count)
    encoder = Encoder(game.setting, "flat")
    progress = Progress("episodes", count)
    # One kind of work is done for many episodes in a row, which keeps its code in the cache.
    for first in range(0, count, _GROUP):
        group = range(first, min(first + _GROUP, count))
        seeds = [None if first_seed is None else first_seed + index for index in group]
        rngs = [np.random.default_rng(one) for one in seeds]
        streams = [OfferStream(game, rng) for rng in rngs]
        for index, stream in zip(group, streams, strict=True):
            _refuse_a_reacting_seller(stream.game)  # a family's function may pick one at any time
            _write_offers(episodes, index, stream)
        _write_observations(episodes, slice(first, group.stop), encoder)
        if means:
            for index, stream in zip(group, streams, strict=True):
                _write_means(episodes, index, stream.game)
        progress.advance(len(group))
    return episodes


def _game_of(settings: dict[str, Any]) -> Game:
    checks.known_keys("draw_episodes", settings, _SETTINGS)
    given = {key: part for key, part in settings.items() if part is not None}
    for key in _RULES_OF_PLAY:
        if key in given:
            raise ValueError(
                f"draw_episodes cannot take {key}={reprlib.repr(given[key])}; {_SAME_OFFERS}"
            )
    game = Game(**given)
    for example in game.examples():
        _refuse_a_reacting_seller(example)
    return game


def _refuse_a_reacting_seller(game: Game) -> None:
    if game.seller_reacts:
        raise ValueError(
            f"draw_episodes needs prices that do not react to the buyer, got {game.seller!r}; "
            "train on gym.make_vec instead"
        )


def _blank(game: Game, count: int) -> Episodes:
    setting = game.setting
    rounds = (count, game.horizon)
    masks = (count, setting.n_masks)
    width = (setting.bits or setting.n_masks) + len(setting.number_names())
    floats_a_round = width + setting.dim + 3
    bytes_each = game.horizon * (4 * floats_a_round + 8) + 8 * setting.n_masks
    if count * bytes_each > MAX_BYTES:
        raise ValueError(
            f"count={count:,} episodes of horizon={game.horizon:,} would take "
            f"{count * bytes_each / 2**30:,.1f} GiB, and the limit is {MAX_BYTES / 2**30:g} GiB; "
            f"draw at most {MAX_BYTES // bytes_each:,} at a time, or shorten the horizon"
        )
    return Episodes(
        observation=np.empty((*rounds, width), np.float32),
        mask=np.empty(rounds, np.int64),
        price=np.empty(rounds, np.float32),
        x=np.empty((*rounds, setting.dim), np.float32),
        value=np.empty(rounds, np.float32),
        mean_value=np.full(rounds, np.nan, np.float32),
        mean_values=np.full(masks, np.nan, np.float32),
        standard_errors=np.full(masks, np.nan, np.float32),
    )


def _write_offers(episodes: Episodes, index: int, stream: OfferStream) -> None:
    horizon = stream.game.horizon
    start = 0
    while start < horizon:
        block = stream.next_block().between(0, horizon - start)
        rounds = index, slice(start, start + len(block.masks))
        episodes.mask[rounds] = block.masks
        episodes.price[rounds] = block.prices
        episodes.x[rounds] = block.x
        episodes.value[rounds] = block.values
        start += len(block.masks)


def _write_observations(episodes: Episodes, group: slice, encoder: Encoder) -> None:
    shown = _Shown(mask=episodes.mask[group].ravel(), price=episodes.price[group].ravel())
    rows = encoder.encode(shown, allowance_left=0.0)
    assert not isinstance(rows, dict)
    episodes.observation[group] = rows.reshape(episodes.observation[group].shape)


def _write_means(episodes: Episodes, index: int, game: Game) -> None:
    means, errors = training_means(game)
    episodes.mean_values[index] = means
    episodes.standard_errors[index] = errors
    episodes.mean_value[index] = means[episodes.mask[index]]
