"""Which buyers can be played without observations, with no change to what they see or do."""

from __future__ import annotations

from types import MethodType
from typing import TypeGuard

from partinfo_agents.bidding import Bidder, Truthful
from partinfo_agents.buyer import Buyer
from partinfo_bench.runs.scored_env import ScoredEnv
from partinfo_gym.game.setting import Setting


def _as_shipped(names: tuple[str, ...], *classes: type) -> dict[str, list[object]]:
    """They are looked up on import, so that a later patch of a class counts as an override."""
    return {name: [getattr(cls, name) for cls in classes] for name in names}


#: The methods that get an observation or an `info`.
_OF_THE_BUYER = _as_shipped(
    ("act", "learn", "_batch", "_learn", "_outcome", "_with_report"), Buyer, Bidder, Truthful
)
_OF_THE_SETTING = _as_shipped(("read", "split"), Setting)
_OF_THE_ENV = _as_shipped(("step", "offer", "observation"), ScoredEnv)


def needs_no_observations(agent: object, env: ScoredEnv) -> TypeGuard[Buyer]:
    """Whether only our own code would handle the observations, and would read them rightly."""
    if not isinstance(agent, Buyer) or _intercepts_attributes(type(agent)):
        return False
    setting = vars(agent).get("setting")
    # It differs if the buyer was made on a wrapper that appends, or on another env.
    if type(setting) is not Setting or setting != env.game.setting:
        return False
    return (
        _keeps(agent, _OF_THE_BUYER)
        and _keeps(setting, _OF_THE_SETTING)
        and _keeps(env, _OF_THE_ENV)
    )


def _intercepts_attributes(cls: type) -> bool:
    hooks = ("__getattribute__", "__setattr__")
    return any(getattr(cls, hook) is not getattr(object, hook) for hook in hooks)


def _keeps(owner: object, shipped: dict[str, list[object]]) -> bool:
    """Whether no subclass, mixin or attribute of the instance has replaced these methods."""
    for name, functions in shipped.items():
        method = getattr(owner, name)
        is_its_own = isinstance(method, MethodType) and method.__self__ is owner
        if not (is_its_own and method.__func__ in functions):
            return False
    return True
