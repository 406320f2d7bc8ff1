import copy
import random

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import RescaleAction

from helpers import POSTED_ONLY, assert_same, play, rollout
from partinfo_agents import AGENT_NAMES, SettingError, SettingWarning, make_agent, make_buyers
from partinfo_gym import ObserveLastRound, RecordRegret
from partinfo_gym.multiagent import parallel_env

SMALL = {"dim": 3, "bits": 2}
pytestmark = pytest.mark.filterwarnings("ignore:.*bids its value")


def play_all(env, agents, seed=0):
    shown, _ = env.reset(seed=seed)
    while env.agents:
        bids = {name: agents[name].act(obs) for name, obs in shown.items()}
        later, rewards, _, _, infos = env.step(bids)
        for name, agent in agents.items():
            agent.learn(shown[name], bids[name], rewards[name], infos[name])
        shown = later
    return env.totals


class Fixed:
    def __init__(self, amount):
        self.amount, self.rounds = amount, 0

    def act(self, obs):
        return self.amount

    def learn(self, obs, action, reward, info):
        self.rounds += 1


@pytest.mark.slow
@pytest.mark.parametrize("name", AGENT_NAMES)
@pytest.mark.parametrize("hard", [False, True])
def test_every_bidding_agent_takes_a_seat(name, hard):
    more = {"auction": "first-price", "budget": 20, "own_masks": True, "feedback": "always"}
    env = parallel_env(2, horizon=150, **SMALL, **(more if hard else {}))
    if name in POSTED_ONLY:
        with pytest.raises(SettingError, match="needs a posted price"):
            make_buyers(name, env)
        return
    totals = play_all(env, make_buyers(name, env, seed=0))
    assert sum(totals["utility"].values()) + totals["revenue"] == pytest.approx(totals["welfare"])
    assert (0 < totals["revenue"] <= (40 if hard else 150)) == (name != "never")


@pytest.mark.parametrize("more", [{}, {"budget": 15, "auction": "first-price", "own_masks": True}])
def test_a_seat_plays_the_game_that_all_seats_would(more):
    env = parallel_env(horizon=300, **SMALL, **more)
    agents = make_buyers(["pooled", "bid-curve", "greedy"], env, seed=0)
    seat = env.seat("buyer_1", agents)
    play(seat, make_agent("bid-curve", seat), seat.reset(seed=4)[0], 300)
    assert seat.house.totals == play_all(env, agents, seed=4)


@pytest.mark.filterwarnings("ignore:.*(normalized|spec)")
@pytest.mark.parametrize("more", [{}, {"budget": 5, "obs_mode": "dict", "bid_levels": 4}])
def test_gymnasiums_checker(more):
    env = parallel_env(horizon=50, **SMALL, **more)
    check_env(env.seat("buyer_0", make_buyers("thompson", env, 0), render_mode="rgb_array"))


def test_rivals_learn_across_episodes_until_a_seed_puts_them_back():
    rival = Fixed(0.25)
    seat = parallel_env(2, horizon=3).seat("buyer_0", {"buyer_1": rival})
    first = rollout(seat, [0.5] * 3)
    assert_same(rollout(seat, [0.5] * 3), first)
    assert [step[4]["paid"] for step in first[1:]] == [0.25] * 3 and first[-1][3]
    later = rollout(seat, [0.5] * 3, seed=None)
    assert later[1][1] != first[1][1]
    assert (seat.rivals["buyer_1"].rounds, rival.rounds) == (6, 0)


def test_regret_is_the_papers_against_the_top_rival_bid_and_undefined_where_rivals_know_more():
    rivals = {"buyer_1": Fixed(0.25), "buyer_2": Fixed(0.5)}
    env = RecordRegret(parallel_env(horizon=200, **SMALL).seat("buyer_0", rivals))
    steps = rollout(env := ObserveLastRound(env), [0.0] * 200)
    means = env.unwrapped.market.expected_value(np.int64([s[0][:2] @ [1, 2] for s in steps[:-1]]))
    assert steps[-1][4]["episode_regret"] == pytest.approx(np.maximum(means - 0.5, 0).sum())
    assert steps[-1][4]["episode_regret"] > 1
    for more in ({"own_masks": True}, {"auction": "first-price"}):
        seat = parallel_env(**more).seat("buyer_0", rivals)
        with pytest.raises(ValueError, match="compare utilities"):
            RecordRegret(seat)
        with pytest.warns(SettingWarning, match="bids its value"):
            make_agent("pooled", seat)


def test_under_a_budget_a_buyer_who_never_bids_loses_the_whole_knapsack():
    env = parallel_env(2, horizon=100, budget=[1, None], **SMALL)
    seat = RecordRegret(env.seat("buyer_0", {"buyer_1": Fixed(0.25)}))
    steps = rollout(seat, [0.0] * 100)
    means = seat.unwrapped.market.expected_value(np.int64([s[0][:2] @ [1, 2] for s in steps[:-1]]))
    assert seat.regret == pytest.approx(np.sort(means)[-4:].sum() - 1)


def test_an_oracle_bids_its_own_mean_and_buyers_toss_their_own_coins():
    env = parallel_env(**SMALL)
    shown, _ = env.reset(seed=0)
    mask = int(shown["buyer_0"] @ [1, 2])
    bids = [agent.act(shown[name]).item() for name, agent in make_buyers("oracle", env).items()]
    means = [market.expected_value(mask) for market in env.market.markets]
    assert bids == pytest.approx(means, abs=1e-6) and len(set(bids)) == 3
    env = parallel_env(30, **SMALL)
    assert len({a.act(shown["buyer_0"]).item() for a in make_buyers("random", env, 0).values()}) > 1


def test_bad_seats():
    env = parallel_env()
    with pytest.raises(ValueError, match="buyer must be one of buyer_0"):
        env.seat(0)
    with pytest.raises(ValueError, match=r"an agent for each of ..buyer_1', 'buyer_2"):
        env.seat("buyer_0", {"buyer_1": Fixed(0)})
    with pytest.raises(ValueError, match="must have `act` and `learn`"):
        env.seat("buyer_0", dict.fromkeys(env.possible_agents, "pooled"))
    with pytest.raises(ValueError, match="no rivals to play"):
        env.seat("buyer_0").reset()
    with pytest.raises(ValueError, match="env must come from"):
        make_buyers("pooled", env.seat("buyer_0"))


class Noisy(Fixed):
    def __init__(self):
        super().__init__(0)
        self.rng, self.old = np.random.default_rng(0), random.Random(0)

    def act(self, obs):
        return (self.rng.random() + self.old.random()) / 2


@pytest.mark.parametrize("own", [False, True])
def test_a_seats_seed_reaches_its_rivals(own):
    env = parallel_env(2, horizon=40, feedback="always", **SMALL)
    seat = env.seat("buyer_0", {"buyer_1": Noisy()} if own else make_buyers("random", env, 0))

    def rival_bids(seat, seed):
        return tuple(step[4]["rival_bid"].item() for step in rollout(seat, [0.5] * 40, seed)[1:])

    unseeded = [rival_bids(copy.deepcopy(seat), None) for _ in range(2)]
    seeded = [rival_bids(seat, seed) for seed in range(8)]
    assert len({*unseeded, *seeded}) == 10 and len({bids[0] for bids in seeded}) > 1
    assert rival_bids(seat, 0) == seeded[0]


@pytest.mark.parametrize("form", ["model", "rescaled", "held"])
def test_a_trained_model_is_a_rival(form):
    library = pytest.importorskip("stable_baselines3")
    env = parallel_env(2, horizon=20, feedback="always", **SMALL)
    training = env.seat("buyer_1", {"buyer_0": Fixed(0.1)})
    if form == "rescaled":
        training = RescaleAction(training, np.float32(-1), np.float32(1))
    model = rival = library.PPO("MlpPolicy", training, n_steps=64, seed=0).learn(64)
    if form == "held":

        class Holder(Fixed):
            def act(self, obs):
                return self.amount.predict(obs, deterministic=True)[0]

        rival = Holder(model)
    steps = rollout(env.seat("buyer_0", {"buyer_1": rival}), [0.5] * 20)
    actions = model.predict(np.array([step[0] for step in steps[:-1]]), deterministic=True)[0]
    expected = (actions + 1) / 2 if form == "rescaled" else actions
    assert [step[4]["rival_bid"] for step in steps[1:]] == pytest.approx(expected.ravel(), abs=1e-6)
    with pytest.raises(ValueError, match="was trained to observe"):
        parallel_env(2, bits=5).seat("buyer_0", {"buyer_1": model})
