"""A batched policy gets the result of one that plays alone, or is noticed."""

import gymnasium as gym
import numpy as np
import pytest

from helpers import compare_quietly
from partinfo_agents import frozen
from partinfo_agents.freezing import batch
from partinfo_bench import compare
from partinfo_gym import ObserveLastRound, ObserveVectorLastRound

NEW = {"resample_market": True, "horizon": 30, "episodes": 9}
TABLE = {"table": "partinfo_gym:tables/audience.csv.gz", "value": "games"}


class Recurrent:
    """Its limit depends on every number that it was ever shown, in one row or in many."""

    def __init__(self, bids=False):
        self.bids = bids

    def predict(self, obs, state=None):
        if isinstance(obs, dict):
            obs = np.concatenate([obs[key] for key in sorted(obs)], axis=-1)
        waves = np.sin(obs * np.arange(1, obs.shape[-1] + 1)).sum(axis=-1)
        state = waves if state is None else 0.7 * state + waves
        limit = np.sin(state) ** 2
        return (limit if self.bids else limit > 0.4), state


def results(agent, **settings):
    runs = compare_quietly({"it": agent}, seeds=[1, 2], workers=0, **settings)
    ignored = ("seconds", "key", "configuration", "regret_parts", "costly_masks")
    stored = runs._results()
    assert all(run["seconds"] > 0 for run in stored)
    return [{key: part for key, part in run.items() if key not in ignored} for run in stored]


@pytest.mark.parametrize(
    "settings",
    [
        NEW,
        NEW | {"horizon": 90, "dim": 200, "bits": 2, "episodes": 3},  # several blocks
        NEW | {"family": [{"prices": "adaptive"}, "meta-v1/dear prices"], "episodes": 5},
        NEW | {"budget": 2},
        NEW | {"obs_mode": "dict"},
        NEW | {"reports": {"every": 4, "delay": 2}},
        NEW | {"auction": "second-price"},
        {"market_seed": 0, "budget": 2, "horizon": 30, "episodes": 9},
        {"market_seed": 0, "horizon": 30},
        TABLE | {"market_seed": 0, "order": "file", "horizon": 30, "episodes": 4},
    ],
    ids=str,
)
def test_batches_give_the_very_run_of_single_episodes(settings, monkeypatch):
    monkeypatch.setattr(batch, "_MAX_ROWS", 4)
    policy = Recurrent(bids="auction" in settings)
    alone = results(frozen(policy, wrappers=ObserveLastRound), **settings)
    together = results(frozen(policy, wrappers=ObserveLastRound, batched=True), **settings)
    assert together == alone
    assert alone[0]["utility"] != alone[1]["utility"]


def buys_if_rows_are(count):
    return lambda obs: np.full(len(obs), len(obs) >= count)


@pytest.mark.parametrize("settings", [NEW, {"market_seed": 0, "budget": 99, "episodes": 9}])
def test_the_episodes_really_play_together(settings):
    settings = settings | {"horizon": 30}
    (together, _), (always, _) = (
        results(agent, **settings)
        for agent in (frozen(buys_if_rows_are(2), batched=True), "always")
    )
    assert together["regret"] == pytest.approx(always["regret"])


def test_other_wrappers_get_batches_of_one():
    def doubled(env):
        return gym.wrappers.TransformObservation(env, lambda obs: 2 * obs, None)

    def policy(obs):
        assert obs.shape == (1, 5)
        return (obs[:, -1] < 1).squeeze()

    plain = frozen(lambda obs: obs[-1] < 0.5)
    assert results(frozen(policy, wrappers=doubled, batched=True), **NEW) == results(plain, **NEW)


def test_the_vector_wrapper_stands_for_the_single_one():
    forms = ObserveLastRound, ObserveVectorLastRound
    first, second = (frozen(Recurrent(), wrappers=one, batched=True) for one in forms)
    assert first.snapshot == second.snapshot


class Mixing(Recurrent):
    def __init__(self, mix):
        super().__init__()
        self.mix = mix

    def predict(self, obs, state=None):
        return super().predict(obs, None if state is None else self.mix(state))


MIXES = {
    "the first row's state": lambda state: state[0],
    "a neighbour's state": lambda state: np.roll(state, 1),
    "reversed rows": lambda state: state[::-1],
    "a batch norm": lambda state: state - state.mean(),
    "one wrong row": lambda state: np.append(state[:-1], state[0]),
}


@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("settings", [NEW, NEW | {"episodes": 2}, {"budget": 9, "episodes": 20}])
def test_a_policy_that_mixes_up_its_rows_is_noticed_and_plays_alone(mix, settings, capsys):
    settings = settings | {"horizon": 30, "seeds": 1, "workers": 0}
    agents = {
        "mixing": frozen(Mixing(MIXES[mix]), batched=True),
        "alone": frozen(Mixing(MIXES[mix]), batched=True, wrappers=lambda env: env),
    }
    mixing, alone = compare(agents, **settings)
    assert capsys.readouterr().err.count("mixes up its rows") == 1
    assert mixing["regret"] == alone["regret"]


def test_an_answer_for_the_whole_batch_is_refused():
    agent = frozen(lambda obs: obs[0, -1] < 0.5, batched=True)
    with pytest.raises(RuntimeError, match=r"an action for each of its 9 row\(s\), got shape \(\)"):
        compare([agent], seeds=1, workers=0, **NEW)


def test_a_recurrent_model_plays_in_batches_as_it_does_alone():
    contrib = pytest.importorskip("sb3_contrib")
    env = ObserveLastRound(gym.make("PartiallyInformedAuction-Meta-v0", market_seed=9))
    model = contrib.RecurrentPPO("MlpLstmPolicy", env, seed=0, policy_kwargs={"ortho_init": False})
    model.policy.action_net.bias.data.zero_()
    alone, together = (results(frozen(model, batched=flag), **NEW) for flag in (False, True))
    assert together == alone
