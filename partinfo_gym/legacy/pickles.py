"""From the attributes that releases up to 0.3.0 pickled to today's versioned state.

Each function takes the old attributes. What it does not pop stays an attribute of the object.
"""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from partinfo_gym.arrays import Numeric, Whole, stream
from partinfo_gym.game.rules import Game
from partinfo_gym.legacy.classes import auction_arguments
from partinfo_gym.saving import UPGRADES, State

_UNUSED = (
    "horizon market auction _dim _adaptive _last_allowed_round _block_length _rows _block_size "
    "_all_spaces _shown _place _auction _market _before _layout"
)


def register() -> None:
    UPGRADES.update({"env": _env, "vector env": _vector_env, "many-buyer env": _house})
    UPGRADES.update({"seat": _seat, "agent": _agent, "adapter": _adapter})
    UPGRADES.update({"regret wrapper": _regret_wrapper, "observation wrapper": _observer})


def _kept(old: State) -> State:
    return {name: part for name, part in old.items() if name not in _UNUSED.split()}


def _stream(episode: object) -> State:
    old = vars(episode)
    return {
        "rng": old["_rng"],
        "seller_rng": old["view"].rng,
        "drawn": old["_drawn"],
        "seed": 0,
        "market": old["market"],
        "seller": old["seller"],
    }


def _unplayed(purse: Any, utility: Numeric) -> State:
    """An account that has no latest round. The classes of old objects are gone, hence `Any`."""
    left = purse.left if purse else utility * 0 + math.inf
    return {"left": left, "utility": utility, "reward": utility * 0, "round": None, "told": {}}


def _account(
    game: Game, purse: Any, utility: Numeric, last: Any, last_bid: Any, number: Whole
) -> State:
    """`last` is the old `last_round`, whose price in an auction was the payment."""
    account = _unplayed(purse, utility)
    if last is None:
        return account
    mask, price, bought, reward = last[:4]
    paid = price * bought
    bid = bought
    if game.auction:
        bid, price = last_bid
    played = {
        "market": game.market,
        "place": number - 1,
        "mask": mask,
        "price": price,
        "bid": bid,
        "bought": bought,
        "paid": paid,
        "value": reward + paid,
        "left": account["left"],
    }
    return account | {"reward": reward, "round": played}


def _own_account(old: State, game: Game, number: int) -> State:
    return _account(
        game,
        purse=old.pop("_purse", None),
        utility=old.pop("_utility", 0.0),
        last=old.pop("last_round", None),
        last_bid=old.pop("last_bid", None),
        number=number,
    )


def _env(old: State) -> State:
    game = old.pop("rules")
    rounds = old.pop("rounds_played")
    episode = old.pop("_episode", None)
    offers = None
    if episode:
        slot = old.pop("_slot")
        block = [np.array(old.pop(name)[slot:]) for name in ("_x", "_masks", "_values", "_prices")]
        offers = {
            "rounds_played": rounds,
            "price": block[3].item(0),
            "stream": _stream(episode),
            "block": block,
        }
    account = _own_account(old, game, rounds)
    return {"attributes": _kept(old), "game": game.arguments, "account": account, "offers": offers}


def _vector_env(old: State) -> State:
    game = old.pop("rules")
    lanes: State = old.pop("_lanes").__dict__
    last = old.pop("last_round")
    offers = _separate_offers(game, lanes) if "_episodes" in lanes else _shared_offers(game, lanes)
    offers["asks"] = lanes["_hagglers"]._asks if lanes["_hagglers"] else None
    account = _account(
        game,
        purse=old.pop("_purses", None),
        utility=old.pop("_utility"),
        last=last,
        last_bid=old.pop("last_bid", None),
        number=lanes["rounds"],
    )
    parts = {
        "game": game.arguments,
        "rngs": old.pop("_rngs"),
        "finished": old.pop("_finished"),
        "account": account,
        "offers": offers,
    }
    added = {
        "streams": "separate",
        "max_episode_steps": None,
        "steps_taken": 0,
        "played": last.played if last else np.zeros(old["num_envs"], dtype=bool),
    }
    return {"attributes": added | _kept(old), **parts}


def _separate_offers(game: Game, lanes: State) -> State:
    episodes = {}
    for index, episode in lanes["_episodes"].items():
        held = slice(lanes["_slots"][index], lanes["_ends"][index])
        block = [lanes[name][held] for name in ("_x", "_masks", "_values", "_prices")]
        episodes[index] = _stream(episode), block
    current = {
        "market": lanes["markets"] if game.source.varies else game.market,
        "rounds_played": lanes["rounds"],
        "mask": lanes["masks"],
        "price": lanes["prices"],
    }
    return {"episodes": episodes, "current": current}


def _shared_offers(game: Game, lanes: State) -> State:
    shown = [lanes[name] for name in ("_x", "masks", "_values", "prices")]
    used = lanes.get("_used", len(shown[0]))
    block = [column[used:] for column in lanes.get("_block", shown)]
    source = None
    if lanes["_rng"]:
        source = {
            "rng": lanes["_rng"],
            "seller_rng": lanes["_view"].rng,
            "drawn": 0,
            "seed": 0,
            "market": game.market,
            "seller": game.seller,
        }
    return {"current": shown, "block": block, "rounds_played": lanes["rounds"], "stream": source}


def _house(old: State) -> State:
    buyers = old.pop("buyers")
    rng = old.pop("_rng")
    parts: State = {"rngs": (), "items": []}
    if rng is not None:
        masks = np.transpose([buyer.masks for buyer in buyers]).tolist()
        values = np.transpose([buyer.values for buyer in buyers]).tolist()
        items = list(zip(old.pop("_x"), masks, values, strict=True))
        parts["items"] = items[old.pop("slot") :][::-1]
        parts["rngs"] = (rng, old.pop("_ties"))
    parts["rules"] = {
        **auction_arguments(old["auction"]),
        "horizon": old.pop("_horizon"),
        "obs_mode": old["obs_mode"],
    }
    parts["places"] = [(buyer.budget, _unplayed(buyer.purse, buyer.utility)) for buyer in buyers]
    added = {
        "revenue": old.pop("_revenue"),
        "welfare": old.pop("_welfare"),
        "market": old["market"],
        "reset_infos": False,
        "np_random": stream("wrappers", 0),
    }
    return {"attributes": added | _kept(old), **parts}


def _seat(old: State) -> State:
    del old["rules"]
    place = old["house"].places[old["_place"]]
    account = _own_account(old, place.game, old.pop("rounds_played"))
    place.account.restore(place.account.save() | {key: account[key] for key in ("reward", "round")})
    given = old.pop("_given")
    old["buyer"] = old.pop("_name")
    return {"attributes": _kept(old), "given": given}


def _regret_wrapper(old: State) -> State:
    nothing = old["regret"] * math.nan
    parts = {
        "regret": old.pop("regret"),
        "oracle_utility": old.pop("oracle_utility"),
        "final_regret": old.pop("final_regret", nothing),
        "final_oracle_utility": old.pop("final_oracle_utility", nothing),
        "steps": old.pop("_rounds", 0) + old.pop("_steps", 0),
        "knapsack": None,
    }
    one = old.pop("_ledger", None)
    many = old.pop("_ledgers", None)
    if one:
        rounds = np.reshape(one._rounds, (-1, 3))
        columns = np.zeros((3, old["_auction"].horizon))
        columns[:, : len(rounds)] = rounds.T
        parts["knapsack"] = {
            "means": columns[0],
            "prices": columns[1],
            "bought": columns[2] > 0,
            "lengths": len(rounds),
            "budgets": one._budget,
            "shadows": one._shadow,
        }
    if many:
        parts["knapsack"] = {name.lstrip("_"): column for name, column in vars(many).items()}
    return {"attributes": _kept(old), **parts}


def _observer(old: State) -> State:
    rows = old.get("_rows", np.zeros(old["_layout"].width, dtype=np.float32))
    return {"attributes": _kept(old) | {"rows": rows}}


def _adapter(old: State) -> State:
    started = old.pop("_started", None) or time.time()
    return _kept(old) | {"started": started, "resets": np.zeros(old["num_envs"], dtype=int)}


def _agent(state: State) -> State:
    renamed = {"shown": "setting", "_rules": "_game", "_hurdles": "_payments"}
    old = {renamed.get(name, name): part for name, part in state["attributes"].items()}
    old.pop("_decode", None)
    old["rng"], old["_predict_rng"] = stream("buyer", old["_sampling_seed"]).spawn(2)
    if "_payments" in old:
        old["_model"].sees_prices = vars(old["_model"]).pop("sees_hurdles")
    return {"attributes": old}
