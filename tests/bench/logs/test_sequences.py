"""Logs for sequence models: replaying episodes, and collecting on several processes."""

import numpy as np
import pytest

from helpers import make
from partinfo_agents import frozen
from partinfo_bench import collect
from partinfo_bench.logs.records import arrays_of
from partinfo_gym import ObserveLastRound

NEW = {"resample_market": True, "horizon": 20, "dim": 2, "bits": 2}


def remembering(obs, state=None):
    """A chance that depends on every number of the episode so far."""
    waves = np.sin(obs * np.arange(1, obs.shape[-1] + 1)).sum(axis=-1)
    state = waves if state is None else 0.7 * state + waves
    return np.sin(state) ** 2, state


def on_the_real_env(log):
    env = ObserveLastRound(make(**log.env_arguments))
    chances = []
    for episode, actions in enumerate(log.action.reshape(-1, log.setting.horizon)):
        obs, _ = env.reset(seed=None if episode else log.seed)
        state = None
        for action in actions:
            chance, state = remembering(obs, state)
            chances.append(chance)
            obs, *_ = env.step(action)
    return chances


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(
    "settings",
    [{}, {"budget": 1}, {"reports": {"every": 6, "delay": 3}}, {"mask": "voronoi"}],
    ids=str,
)
def test_a_policy_is_shown_what_the_wrapper_shows_on_the_logged_history(settings, batched):
    log = collect("random", 100, seed=3, **NEW, **settings)
    policy = frozen(remembering, wrappers=ObserveLastRound, batched=batched)
    np.testing.assert_allclose(log.chances(policy), on_the_real_env(log), atol=1e-4)


def test_a_policy_that_mixes_up_its_rows_is_asked_about_one_episode_at_a_time():
    log = collect("random", 100, **NEW)
    with pytest.warns(UserWarning, match="mixes up its rows"):
        chances = log.chances(frozen(lambda obs: obs[::-1, -1], batched=True))
    np.testing.assert_array_equal(chances, log.price)


def test_workers_give_the_log_of_one_process():
    settings = NEW | {"dim": 200, "horizon": 50, "reports": {"every": 20, "delay": 5}}
    alone, shared = (collect("report-ratio", 250, workers=n, **settings) for n in (0, 2))
    assert len(alone.reports.arrival) == 15 and shared.given_draws == alone.given_draws
    np.testing.assert_equal(arrays_of(shared), arrays_of(alone))


@pytest.mark.slow
def test_no_two_workers_share_a_global_generators_numbers():
    def coin(obs):
        return np.random.rand() < 0.5  # noqa: NPY002

    with pytest.warns(UserWarning):
        log = collect(frozen(coin), 40, explore=0, workers=2, **NEW)
    assert log.action[:20].tolist() != log.action[20:].tolist()
