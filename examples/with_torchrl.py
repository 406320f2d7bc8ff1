"""A value network trained on TorchRL rollouts. Needs the `ecosystem` group."""

import torch
from torchrl.envs import GymEnv
from torchrl.modules import MLP, QValueActor

import partinfo_gym  # noqa: F401  (registers the env)

torch.manual_seed(0)
env = GymEnv("PartiallyInformedAuction-v0", categorical_action_encoding=True)
env.set_seed(0)
network = MLP(in_features=5, out_features=2, num_cells=[32])
policy = QValueActor(network, spec=env.action_spec)

data = env.rollout(1500)  # random actions
optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
for _ in range(300):  # a bandit's action value is just its mean reward
    predicted = network(data["observation"]).gather(1, data["action"].reshape(-1, 1))
    optimiser.zero_grad()
    torch.nn.functional.mse_loss(predicted, data["next", "reward"]).backward()
    optimiser.step()

with torch.no_grad():
    print(f"utility a round: {env.rollout(1000, policy)['next', 'reward'].mean():.2f}")
