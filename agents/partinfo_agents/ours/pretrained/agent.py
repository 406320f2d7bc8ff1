"""A buyer whose network was trained on other markets before the game."""

from __future__ import annotations

import numpy as np

from partinfo_agents.base import SettingError
from partinfo_agents.buyer import AnyEnv, Buyer, Outcome, exact_chance
from partinfo_agents.ours.pretrained import network
from partinfo_agents.ours.pretrained.memory import Memory
from partinfo_gym import Offer, Setting

#: The bits, features and rounds of every market that the network was trained on.
_TRAINED_ON = (4, 10, 200)


def doubt_about(setting: Setting) -> str | None:
    """Why the network may play this game badly, if its sizes are not those of training."""
    bits, dim, horizon = _TRAINED_ON
    has_those_sizes = (setting.bits, setting.dim) == (bits, dim) and setting.horizon <= horizon
    if has_those_sizes or setting.bits is None:  # with no bits it is refused
        return None
    return (
        f"was trained on {bits} bits, {dim} features and {horizon} rounds, but this env has "
        f"{setting.bits}, {setting.dim} and {setting.horizon:,}; auto may do far better"
    )


class Pretrained(Buyer):
    """Its weights never change. What it learns of a market is all in its `Memory`."""

    def __init__(self, env: AnyEnv | Setting, seed: int | None = None) -> None:
        super().__init__(env, seed)
        setting = self.setting
        if setting.bits is None:
            raise SettingError("pretrained needs a mask that has bits; auto takes any mask")
        self._weights = network.shipped_weights()
        self._memory = Memory(count=1, bits=setting.bits, dim=setting.dim)

    @exact_chance
    def limit(self, offer: Offer) -> float:
        inputs = self._memory.inputs(np.array([offer.bits]))
        bonus_inputs = self._memory.bonus_inputs(self.setting.horizon)
        return network.limits(self._weights, inputs, bonus_inputs).item() * self.setting.max_value

    def update(self, offer: Offer, outcome: Outcome) -> None:
        assert offer.price is not None
        max_value = self.setting.max_value
        self._memory.add(
            bits=np.array([offer.bits]),
            prices=np.array([offer.price / max_value]),
            bought=np.array([outcome.bought]),
            values=np.array([(outcome.value or 0.0) / max_value]),
            x=np.array([np.zeros(self.setting.dim) if outcome.x is None else outcome.x]),
        )
