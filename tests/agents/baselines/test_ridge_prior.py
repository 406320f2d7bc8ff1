import numpy as np
import pytest

from helpers import make, play
from partinfo_agents import SettingError, make_agent
from partinfo_agents.baselines import ridge_prior


@pytest.mark.parametrize(
    ("family", "prior"),
    [
        ("default family", ridge_prior.DEFAULT),
        ("dear prices", ridge_prior.DEAR),
        ("rare high values", ridge_prior.RARE),
    ],
)
def test_it_finds_its_family_and_then_the_masks_means(family, prior):
    env = make(family=f"meta-v1/{family}", horizon=600, market_seed=1000)
    obs, _ = env.reset(seed=0)
    agent = make_agent("ridge-prior", env)
    play(env, agent, obs, 600)
    assert agent.prior() == prior
    _, masks, values = env.unwrapped.market.draw(np.random.default_rng(0), 50_000)
    means = np.bincount(masks, values) / np.bincount(masks)
    limits = np.array([agent.limit(agent.setting.offer(mask, 0.5)) for mask in range(16)])
    assert np.square(limits - means)[masks].mean() < 0.1 * means[masks].var()


def test_it_needs_bits():
    with pytest.raises(SettingError, match="needs a mask that has bits"):
        make_agent("ridge-prior", make(mask="voronoi"))
