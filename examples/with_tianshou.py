"""DQN from Tianshou. Needs the `ecosystem` group.

Keep the flat observation: Tianshou reads a key named `mask` as an action mask.
"""

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

np.random.seed(0)  # noqa: NPY002  (Tianshou explores with the global generator)
torch.manual_seed(0)
envs = DummyVectorEnv(
    [lambda: gym.make("partinfo_gym:PartiallyInformedAuction-v0", horizon=250)] * 4
)
envs.seed(0)
policy = DiscreteQLearningPolicy(
    model=Net(state_shape=5, action_shape=2, hidden_sizes=[32]),
    action_space=envs.action_space[0],
    eps_training=0.3,
)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=0.01), gamma=0)
dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=Collector(
            dqn, envs, VectorReplayBuffer(4000, 4), exploration_noise=True
        ),
        max_epochs=1,
        epoch_num_steps=4000,
        collection_step_num_env_steps=100,
        update_step_num_gradient_steps_per_sample=0.1,
        verbose=False,
        show_progress=False,
    )
)
returns = Collector(dqn, envs).collect(n_episode=4, reset_before_collect=True).returns
print(f"utility a round: {returns.mean() / 250:.2f}")
