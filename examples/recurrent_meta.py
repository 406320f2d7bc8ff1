"""A recurrent policy that learns each new market within an episode. Needs the `rl` extra.

Every episode of the Meta env has its own mask and valuation, so a mask means nothing until the
buyer has bought under it. `observe_last_round` shows the policy what it bought.
"""

import sys

import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from partinfo_gym.sb3 import AuctionVecEnv

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
HORIZON = 16


def markets(family):
    """Small markets, which a small network learns in a minute or two."""
    return AuctionVecEnv(
        64,
        "PartiallyInformedAuction-Meta-v0",
        observe_last_round=True,
        dim=1,
        bits=1,
        horizon=HORIZON,
        market_seed=family,
    )


torch.set_num_threads(1)
training = VecNormalize(markets(family=1000), norm_reward=False)
model = RecurrentPPO(
    "MlpLstmPolicy",
    training,
    gamma=0.5,
    n_steps=HORIZON,
    batch_size=256,
    n_epochs=4,
    learning_rate=5e-3,
    policy_kwargs={"lstm_hidden_size": 32, "net_arch": [32]},
    seed=0,
)
model.learn(STEPS)

unseen = VecNormalize(VecMonitor(markets(family=0)), training=False, norm_reward=False)
unseen.obs_rms = training.obs_rms
unseen.seed(0)
mean_return, _ = evaluate_policy(model, unseen, n_eval_episodes=2048)
# Without memory, every mask is worth ½ on average, and the best rule earns ⅛ a round.
print(f"utility a round on new markets, against 0.125 without memory: {mean_return / HORIZON:.3f}")
