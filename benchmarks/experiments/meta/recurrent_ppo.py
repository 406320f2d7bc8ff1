"""Recurrent PPO from sb3-contrib, trained on the seen families of meta-v1.

Usage: python recurrent_ppo.py search
       python recurrent_ppo.py score

`search` trains each candidate briefly, and measures it on training markets that it has not met.
`score` trains the best one at length, and scores it on the suite. Both need the `rl` extra.
"""

import sys
import time
from functools import partial

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from train import TRAINING_MARKET_SEED

import partinfo_bench
from partinfo_agents import frozen
from partinfo_bench.report.score import points, regret_text, title_of
from partinfo_bench.suite.meta_v1 import META_V1
from partinfo_bench.suite.scores import select
from partinfo_gym import ObserveLastRound, RecordRegret

ENVS_A_FAMILY = 32
SEARCH_STEPS = 1_000_000
FINAL_STEPS = 5_000_000
START = {
    "learning_rate": 2e-3,
    "gamma": 0.0,
    "ent_coef": 0.0,
    "n_steps": 50,
    "batch_size": 1200,
    "n_epochs": 2,
    "lstm_hidden_size": 64,
}
#: Each candidate changes `START` in one way. None of the changes does better.
CANDIDATES = [
    {},
    {"learning_rate": 6e-3},
    {"learning_rate": 7e-4},
    {"gamma": 0.9},
    {"ent_coef": 0.03},
    {"n_steps": 10, "batch_size": 480},
    {"lstm_hidden_size": 128},
]


def new_env(name):
    settings = META_V1.settings_of(name)
    del settings["episodes"]
    settings["market_seed"] = TRAINING_MARKET_SEED
    return ObserveLastRound(gym.make("PartiallyInformedAuction-Meta-v0", **settings))


def train(steps, learning_rate, lstm_hidden_size, **options):
    torch.set_num_threads(1)
    makers = [partial(new_env, name) for name in META_V1.on(["seen"])] * ENVS_A_FAMILY
    envs = VecNormalize(DummyVecEnv(makers), gamma=options["gamma"])
    model = RecurrentPPO(
        "MlpLstmPolicy",
        envs,
        learning_rate=lambda share_left: learning_rate * share_left,
        policy_kwargs={
            "lstm_hidden_size": lstm_hidden_size,
            "net_arch": [64],
            "shared_lstm": True,
            "enable_critic_lstm": False,
        },
        seed=0,
        **options,
    )
    return model.learn(steps)


def mean_regrets(model, markets=200):
    """For each seen family, on markets with seeds that training did not use."""
    normalise = model.get_vec_normalize_env().normalize_obs
    regrets = []
    for name in META_V1.on(["seen"]):
        envs = [RecordRegret(new_env(name)) for _ in range(markets)]
        obs = [env.reset(seed=5000 + index)[0] for index, env in enumerate(envs)]
        state = None
        for _ in range(envs[0].horizon):
            actions, state = model.predict(normalise(np.array(obs)), state, deterministic=True)
            obs = [env.step(action)[0] for env, action in zip(envs, actions, strict=True)]
        regrets.append(np.mean([env.regret for env in envs]))
    return np.array(regrets)


def search():
    for change in CANDIDATES:
        regrets = mean_regrets(train(SEARCH_STEPS, **START | change))
        geometric_mean = np.exp(np.log(regrets).mean())
        print(f"{change}: {regrets.round(2)}, geometric mean {geometric_mean:.2f}", flush=True)


def score():
    start = time.process_time()
    model = train(FINAL_STEPS, **START)
    print(f"trained for {time.process_time() - start:.0f} s")
    scores = partinfo_bench.score(frozen(model), suite="meta-v1")
    for row in select(scores, yours=True):
        regret = "" if row["regret"] is None else f", regret {regret_text(row)}"
        print(f"{title_of(row)}: score {points(row)}{regret}")


if __name__ == "__main__":
    {"search": search, "score": score}[sys.argv[1]]()
