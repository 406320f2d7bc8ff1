import numpy as np
import pytest
from scipy import stats

from helpers import SECOND_ID, make, regret
from partinfo_agents import make_agent, make_sb3_model
from partinfo_agents.catalogue import AGENTS
from partinfo_gym.arrays import unpack_bits


def after(name, history, **options):
    agent = make_agent(name, make(bits=3, max_value=10), 0, **options)
    for mask, value in history:
        agent.update(mask, 1.0, True, value, None)
        agent.update(mask, 9.0, False, 0.0, None)
    return agent


def stops_buying_at(agent, mask, price):
    return [agent.purchase_probability(mask, price + gap) for gap in (-1e-6, 1e-6)] == [1, 0]


def test_greedy_buys_below_the_masks_mean():
    agent = after("greedy", [(2, 1.0), (2, 4.0), (3, 9.0)], start=0.5, weight=2)
    assert stops_buying_at(agent, 2, 15 / 4) and stops_buying_at(agent, 0, 5)


def test_bits_greedy_is_a_ridge_regression():
    rng = np.random.default_rng(0)
    masks, values = rng.integers(7, size=40), rng.uniform(0, 10, 40)
    agent = after("bits-greedy", zip(masks.tolist(), values, strict=True), start=0.5, weight=4)
    design = np.column_stack([np.ones(8), 2.0 * unpack_bits(np.arange(8), 3) - 1])
    rows, targets = np.vstack([design[masks], 2 * np.eye(4)]), [*values, 10, 0, 0, 0]
    expected = design @ np.linalg.lstsq(rows, targets)[0]
    assert all(stops_buying_at(agent, mask, expected[mask]) for mask in range(8))


def test_thompson_at_spread_one_is_about_a_beta_posterior():
    agent = after("thompson", [(1, 10.0)] * 60 + [(1, 0.0)] * 140, start=0.5, weight=2, spread=1)
    for price in (2.5, 3.0, 3.4):
        expected = stats.beta(61, 141).sf(price / 10)
        assert agent.purchase_probability(1, price) == pytest.approx(expected, abs=0.015)


def test_on_an_index_the_regression_is_a_mean_for_each_mask():
    settings = {"mask": "voronoi", "horizon": 2000, "options": {"start": 1, "weight": 1}}
    assert regret("bits-greedy", **settings) == regret("greedy", **settings)


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.filterwarnings("ignore::partinfo_agents.SettingWarning")
def test_every_name_makes_an_agent_or_says_what_to_call(name):
    env = make(dim=3, bits=2, horizon=50)
    if name == "vw":
        pytest.importorskip("vowpalwabbit")
    if name.startswith(("ppo", "a2c", "dqn", "sac")):
        with pytest.raises(ValueError, match=f"make_sb3_model\\('{name}', env, seed\\)"):
            make_agent(name, env)
        pytest.importorskip("stable_baselines3")
        env = make(SECOND_ID) if name == "sac" else env
        assert 0 <= make_sb3_model(name, env, 0).predict(env.reset(seed=0)[0])[0] <= 1
    else:
        assert make_agent(name, env).act(env.reset(seed=0)[0]) in (0, 1)
