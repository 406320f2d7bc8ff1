"""The families of meta-v2: what their markets share, what differs, and that they never change."""

import hashlib
import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import logit

from helpers import ENV_ID, make, rollout
from partinfo_gym import draw_episodes
from partinfo_gym.game.named_families import FAMILIES

SEEN = ["smooth values", "conversions", "real people"]
UNSEEN = ["another mask", "a new taste", "other people"]
#: Of three episodes: a digest of the masks, and the sums of prices, values and mean values.
PINNED = {
    "smooth values": ("3f6c7a5b", [74.8331, 68.4764, 71.2862]),
    "conversions": ("3f6c7a5b", [52.3831, 56.0, 57.6817]),
    "real people": ("4585fd89", [74.8331, 56.7932, 60.688]),
    "another mask": ("81f1d2c7", [74.8331, 68.4764, 68.9501]),
    "a new taste": ("3f6c7a5b", [74.8331, 80.759, 79.7561]),
    "other people": ("18831104", [74.8331, 41.3086, 46.3318]),
}


def markets(name, count=40, market_seed=0):
    envs = gym.make_vec(ENV_ID, count, family=f"meta-v2/{name}", market_seed=market_seed)
    envs.reset(seed=0)
    return envs.markets


def logits(name):
    return logit(np.array([market.table.values for market in markets(name)]))


def rank(rows):
    return np.linalg.matrix_rank(rows, tol=1)


@pytest.mark.parametrize(
    ("name", "tastes"), [("smooth values", 5), ("conversions", 3), ("real people", 5)]
)
def test_campaigns_share_a_mask_and_mix_a_few_tastes(name, tastes):
    first, *others = markets(name)
    assert all((market.cohorts == first.cohorts).all() for market in others)
    assert rank(logits(name)) == tastes + 1  # and a constant


def test_each_unseen_family_changes_one_thing():
    usual, mask, taste, people = (markets(name)[0] for name in ["smooth values", *UNSEEN])
    x = usual.table.features(np.arange(100))
    assert np.mean(mask.cohorts == usual.cohorts) < 0.1
    assert rank(np.vstack([logits("smooth values"), logits("another mask")])) == 6
    assert (taste.cohorts == usual.cohorts).all()
    assert rank(np.vstack([logits("smooth values"), logits("a new taste")])) == 7
    assert (people.mask(x) == usual.mask(x)).all()
    assert people.table.mean == pytest.approx(0.28, abs=0.02)


@pytest.mark.parametrize("name", SEEN)
def test_the_oracle_is_the_mean_of_what_a_buyer_meets(name):
    episodes = draw_episodes(1, seed=3, family=f"meta-v2/{name}", horizon=100_000)
    masks = episodes.mask[0]
    counts = np.bincount(masks, minlength=64)
    misses = np.bincount(masks, episodes.value[0] - episodes.mean_value[0], minlength=64)
    assert (abs(misses) <= 4 * 0.5 * np.sqrt(counts)).all()
    assert (len(np.unique(episodes.value)) == 2) == (name == "conversions")
    assert not episodes.standard_errors[0, counts > 0].any()


def test_prices_tell_nothing_of_a_campaign():
    episodes = draw_episodes(20, seed=0, family="meta-v2/conversions", horizon=1000)
    assert episodes.price.max(axis=1) == pytest.approx(0.7, abs=0.01)


def test_another_platform_shares_nothing_and_its_seed_repeats_it():
    usual, other, again = (markets(f"smooth values{end}")[0] for end in ("", "@1", "@01"))
    assert np.mean(other.cohorts == usual.cohorts) < 0.1
    assert abs(np.corrcoef(other.table.values, usual.table.values)[0, 1]) < 0.1
    assert (again.table.values == other.table.values).all()
    envs = gym.make_vec(ENV_ID, 20, family="meta-v2/seen@1")
    envs.reset(seed=0)
    assert set(envs.families) == {f"meta-v2/{name}@1" for name in SEEN}


@pytest.mark.parametrize("name", ["meta-v1/seen@1", "meta-v2/seen@", "meta-v2/seen@-1"])
def test_a_wrong_platform_is_refused(name):
    with pytest.raises(ValueError, match="a platform's seed"):
        make(family=name)


def test_no_campaign_can_change_the_platform():
    (market,) = markets("smooth values", 1)
    audience = FAMILIES["meta-v2/smooth values"].audience
    for shared in market.cohorts, market.mask.directions, audience.tastes:
        with pytest.raises(ValueError, match="read-only"):
            shared[0] = 0


def test_a_pickled_env_goes_on_as_it_would_have():
    env = make(family="meta-v2/seen@2", horizon=20)
    rollout(env, [1] * 5)
    twin = pickle.loads(pickle.dumps(env))
    for one in env, twin:
        one.rewards = [one.step(1)[1] for _ in range(15)], one.reset()[0].tolist(), one.step(1)[1]
    assert twin.rewards == env.rewards


@pytest.mark.parametrize("name", SEEN + UNSEEN)
def test_the_published_families_never_change(name):
    episodes = draw_episodes(3, seed=0, family=f"meta-v2/{name}", horizon=50)
    digest = hashlib.sha256(episodes.mask.astype("<i8").tobytes()).hexdigest()[:8]
    sums = [episodes.price.sum(), episodes.value.sum(), episodes.mean_value.sum()]
    pinned_digest, pinned_sums = PINNED[name]
    assert digest == pinned_digest and sums == pytest.approx(pinned_sums, rel=1e-5)
