"""The ids that `gym.make` and `gym.make_vec` know."""

from __future__ import annotations

from typing import Any

import gymnasium as gym

ENV_ID = "PartiallyInformedAuction-v0"
BUDGET_ID = "PartiallyInformedAuction-Budget-v0"
REPORTS_ID = "PartiallyInformedAuction-Reports-v0"
SEALED_IDS = {
    "second-price": "PartiallyInformedAuction-SecondPrice-v0",
    "first-price": "PartiallyInformedAuction-FirstPrice-v0",
}

VARIANTS: dict[str, dict[str, Any]] = {
    ENV_ID: {},
    # The three rows of the paper's Table 1.
    "PartiallyInformedAuction-SimHashAdversarial-v0": {"prices": "adaptive"},
    "PartiallyInformedAuction-IndexStochastic-v0": {"mask": "voronoi"},
    "PartiallyInformedAuction-IndexAdversarial-v0": {"mask": "voronoi", "prices": "adaptive"},
    "PartiallyInformedAuction-Meta-v0": {"resample_market": True, "horizon": 1000},
    REPORTS_ID: {"reports": {"every": 250, "delay": 250, "epsilon": 1}},
}


def register() -> None:
    for env_id, arguments in VARIANTS.items():
        _register(env_id, arguments)
    _register(BUDGET_ID, {}, single="BudgetEnv", vector="BudgetVectorEnv")
    for auction, env_id in SEALED_IDS.items():
        _register(env_id, {"auction": auction})


def _register(
    env_id: str,
    arguments: dict[str, Any],
    single: str = "PartiallyInformedAuctionEnv",
    vector: str = "PartiallyInformedAuctionVectorEnv",
) -> None:
    gym.register(
        env_id,
        entry_point=f"partinfo_gym.envs.single:{single}",
        vector_entry_point=f"partinfo_gym.envs.vector:{vector}",
        kwargs=arguments,
        # The env checks its own actions and call order, at a fraction of these wrappers' cost.
        order_enforce=False,
        disable_env_checker=True,
    )
