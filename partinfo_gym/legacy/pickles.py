"""From the attributes that releases up to 0.3.0 pickled to today's versioned state.

Each function takes the old attributes. What it does not pop stays an attribute of the object.
"""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from partinfo_gym.arrays import stream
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


def _stream(episode: Any) -> State:
    old = vars(episode)
    rngs = {"rng": old["_rng"], "seller_rng": old["view"].rng}
    return {
        "drawn": old["_drawn"],
        "seed": 0,
        "market": old["market"],
        "seller": old["seller"],
    } | rngs


def _account(game: Any, purse: Any, utility: Any, last: Any, last_bid: Any, number: Any) -> State:
    """`last` is the old `last_round`, whose price in an auction was the payment."""
    left = purse.left if purse else utility * 0 + math.inf
    account = {"left": left, "utility": utility, "reward": utility * 0, "round": None, "told": {}}
    if last is None:
        return account
    mask, price, bought, reward = last[:4]
    paid, (bid, price) = price * bought, last_bid if game.auction else (bought, price)
    played = {"market": game.market, "place": number - 1, "mask": mask, "price": price, "bid": bid}
    played |= {"bought": bought, "paid": paid, "value": reward + paid, "left": left}
    return account | {"reward": reward, "round": played}


def _own_account(old: State, game: Any, number: int) -> State:
    facts = [old.pop(name, None) for name in ("_purse", "_utility", "last_round", "last_bid")]
    return _account(game, facts[0], facts[1] or 0.0, *facts[2:], number)  # type: ignore[call-arg]


def _env(old: State) -> State:
    game, rounds, offers = old.pop("rules"), old.pop("rounds_played"), None
    if episode := old.pop("_episode", None):
        slot = old.pop("_slot")
        block = [np.array(old.pop(name)[slot:]) for name in ("_x", "_masks", "_values", "_prices")]
        offers = {"rounds_played": rounds, "price": block[3].item(0)}
        offers |= {"stream": _stream(episode), "block": block}
    account = _own_account(old, game, rounds)
    return {"attributes": _kept(old), "game": game.arguments, "account": account, "offers": offers}


def _vector_env(old: State) -> State:
    game, lanes, last = old.pop("rules"), vars(old.pop("_lanes")), old.pop("last_round")
    asks = lanes["_hagglers"] and lanes["_hagglers"]._asks
    if "_episodes" in lanes:
        episodes = {}
        for i, episode in lanes["_episodes"].items():
            held = slice(lanes["_slots"][i], lanes["_ends"][i])
            block = [lanes[name][held] for name in ("_x", "_masks", "_values", "_prices")]
            episodes[i] = _stream(episode), block
        current = {"market": lanes["markets"] if game.resample_market else game.market}
        current |= {
            "rounds_played": lanes["rounds"],
            "mask": lanes["masks"],
            "price": lanes["prices"],
        }
        offers = {"episodes": episodes, "current": current, "asks": asks}
    else:
        shown = [lanes[name] for name in ("_x", "masks", "_values", "prices")]
        block = [
            column[lanes.get("_used", len(shown[0])) :] for column in lanes.get("_block", shown)
        ]
        offers = {"current": shown, "block": block, "rounds_played": lanes["rounds"], "asks": asks}
        offers["stream"] = lanes["_rng"] and {
            **{"rng": lanes["_rng"], "seller_rng": lanes["_view"].rng, "drawn": 0, "seed": 0},
            **{"market": game.market, "seller": game.seller},
        }
    facts = old.pop("_purses", None), old.pop("_utility"), last, old.pop("last_bid", None)
    parts = {"account": _account(game, *facts, lanes["rounds"]), "offers": offers}
    parts |= {"game": game.arguments, "rngs": old.pop("_rngs"), "finished": old.pop("_finished")}
    added: State = {"streams": "separate", "max_episode_steps": None, "steps_taken": 0}
    added["played"] = last.played if last else np.zeros(old["num_envs"], dtype=bool)
    return {"attributes": added | _kept(old), **parts}


def _house(old: State) -> State:
    buyers, rng, rngs, items = old.pop("buyers"), old.pop("_rng"), (), []
    if rng is not None:
        rngs = (rng, old.pop("_ties"))  # type: ignore[assignment]
        masks, values = ([getattr(one, name) for one in buyers] for name in ("masks", "values"))
        by_round = old.pop("_x"), np.transpose(masks).tolist(), np.transpose(values).tolist()
        items = list(zip(*by_round, strict=True))[old.pop("slot") :][::-1]
    rules = auction_arguments(old["auction"]) | {"horizon": old.pop("_horizon")}
    places = [(one.budget, _account(None, one.purse, one.utility, None, None, 0)) for one in buyers]
    added = {
        "revenue": old.pop("_revenue"),
        "welfare": old.pop("_welfare"),
        "market": old["market"],
    }
    added |= {"reset_infos": False, "np_random": stream("wrappers", 0)}
    parts = {"rules": rules | {"obs_mode": old["obs_mode"]}, "rngs": rngs, "items": items}
    return {"attributes": added | _kept(old), "places": places, **parts}


def _seat(old: State) -> State:
    place, _ = old["house"].places[old["_place"]], old.pop("rules")
    account = _own_account(old, place.game, old.pop("rounds_played"))
    place.account.restore(place.account.save() | {key: account[key] for key in ("reward", "round")})
    given, buyer = old.pop("_given"), old.pop("_name")
    return {"attributes": _kept(old) | {"buyer": buyer}, "given": given}


def _regret_wrapper(old: State) -> State:
    nothing, knapsack = old["regret"] * math.nan, None
    totals = {name: old.pop(name) for name in ("regret", "oracle_utility")}
    totals |= {name: old.pop(name, nothing) for name in ("final_regret", "final_oracle_utility")}
    if one := old.pop("_ledger", None):
        rounds, columns = np.reshape(one._rounds, (-1, 3)), np.zeros((3, old["_auction"].horizon))
        columns[:, : len(rounds)] = rounds.T
        knapsack = {"means": columns[0], "prices": columns[1], "bought": columns[2] > 0}
        numbers = {"lengths": len(rounds), "budgets": one._budget, "shadows": one._shadow}
        knapsack |= {name: np.array(number) for name, number in numbers.items()}
    if many := old.pop("_ledgers", None):
        knapsack = {name.lstrip("_"): column for name, column in vars(many).items()}
    steps = old.pop("_rounds", 0) + old.pop("_steps", 0)
    return {"attributes": _kept(old), "steps": steps, "knapsack": knapsack, **totals}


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
