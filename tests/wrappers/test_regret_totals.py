"""Episode totals on both regret wrappers: right, or an error."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import AutoresetMode, VectorWrapper
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import ENV_ID, make, recorded
from partinfo_gym import ObserveLastRound, ObserveVectorLastRound, RecordRegret, RecordVectorRegret

SMALL = {"dim": 2, "bits": 2, "horizon": 4}


def totals(market, mask, price, bought):
    surplus = market.expected_value(mask) - price
    return np.array([max(surplus, 0) - bought * surplus, max(surplus, 0)])


class Ledger(gym.Wrapper):
    """Next to the env, where it sees every round. It reads only observations and actions."""

    def reset(self, **arguments):
        self.total = np.zeros(2)
        self.obs, info = self.env.reset(**arguments)
        return self.obs.copy(), info

    def step(self, action):
        mask, price = int(self.obs[:2] @ [1, 2]), float(self.obs[2])
        self.obs, *rest = self.env.step(action)
        self.total = self.total + totals(self.unwrapped.market, mask, price, int(action))
        return self.obs.copy(), *rest


class StepsOnReset(gym.Wrapper):
    def reset(self, **arguments):
        self.env.reset(**arguments)
        obs, *_, info = self.env.step(0)
        return obs, info


class ResetsAtOnce(gym.Wrapper):
    def step(self, action):
        obs, reward, terminated, truncated, info = self.env.step(action)
        return (self.env.reset()[0] if truncated else obs), reward, terminated, truncated, info


HARMLESS = [
    lambda env: wrappers.TimeLimit(env, 3),
    lambda env: wrappers.StickyAction(env, 0.5),
    lambda env: wrappers.TransformAction(env, lambda action: 1 - action, env.action_space),
    lambda env: wrappers.TransformReward(env, lambda reward: -3 * reward),
    wrappers.Autoreset,
    wrappers.NormalizeObservation,
    wrappers.NormalizeReward,
    wrappers.RecordEpisodeStatistics,
    ObserveLastRound,
]
STEPPING = [lambda env: wrappers.MaxAndSkipObservation(env, 2), StepsOnReset, ResetsAtOnce]
stacks = st.lists(st.sampled_from(HARMLESS + STEPPING), max_size=3, unique=True)
MOVES = [0, 1] * 6 + ["reset", "reset beneath"]


def stack(env, layers):
    for layer in layers:
        env = layer(env)
    return env


@settings(max_examples=400)
@given(stacks, stacks, st.lists(st.sampled_from(MOVES), min_size=8, max_size=25))
def test_any_stack_around_the_single_wrapper(inner, outer, moves):
    ledger = Ledger(make(**SMALL))
    record = RecordRegret(stack(ledger, inner))
    env = stack(record, [layer for layer in outer if layer not in inner])
    try:
        env.reset(seed=0)
        for move in moves:
            if move == "reset beneath":
                ledger.reset()
                continue
            if move == "reset":
                env.reset()
            else:
                _, _, _, truncated, info = env.step(move)
                if not {ResetsAtOnce, StepsOnReset} & {*outer}:
                    assert info["episode_regret"] == pytest.approx(ledger.total[0])
                if ledger.unwrapped.rounds_played == SMALL["horizon"]:
                    final = [record.final_regret, record.final_oracle_utility]
                    assert final == pytest.approx(ledger.total)
                if truncated and wrappers.Autoreset not in inner + outer:
                    assert [record.regret, record.oracle_utility] == pytest.approx(ledger.total)
                    env.reset()
            assert [record.regret, record.oracle_utility] == pytest.approx(ledger.total)
    except gym.error.ResetNeeded:
        assert {*STEPPING} & {*inner, *outer}
    except RuntimeError as error:
        assert "missed a round" in str(error) and {*STEPPING} & {*inner}


class VectorLedger(VectorWrapper):
    def reset(self, *, seed=None, options=None):
        if options is None:
            self.total, self.ended = np.zeros((3, 2)), np.zeros(3, dtype=bool)
            self.final = getattr(self, "final", np.full((3, 2), np.nan))
        else:
            self.total[options["reset_mask"]], self.ended[options["reset_mask"]] = 0, False
        self.obs, info = self.env.reset(seed=seed, options=options)
        return self.obs.copy(), info

    def step(self, actions):
        offers, (self.obs, *rest) = self.obs, self.env.step(actions)
        for lane, offer in enumerate(offers):
            mask, price = int(offer[:2] @ [1, 2]), float(offer[2])
            self.total[lane] += totals(self.unwrapped.market, mask, price, actions[lane])
        self.total[self.ended], self.ended = 0, rest[2].copy()
        self.final[self.ended] = self.total[self.ended]
        if self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            self.total[self.ended], self.ended[:] = 0, False
        return self.obs.copy(), *rest


class Repeats(VectorWrapper):
    def step(self, actions):
        self.env.step(actions)
        return self.env.step(actions)


class VectorStepsOnReset(VectorWrapper):
    def reset(self, **arguments):
        self.env.reset(**arguments)
        obs, *_, info = self.env.step(np.zeros(3, dtype=int))
        return obs, info


VECTOR_STEPPING = [Repeats, VectorStepsOnReset]
VECTOR_HARMLESS = [
    lambda env: wrappers.vector.TransformAction(env, lambda actions: 1 - actions),
    lambda env: wrappers.vector.ClipReward(env, 0, 0.1),
    wrappers.vector.NormalizeReward,
    wrappers.vector.RecordEpisodeStatistics,
    ObserveVectorLastRound,
]
vector_stacks = st.lists(
    st.sampled_from(VECTOR_HARMLESS + VECTOR_STEPPING), max_size=2, unique=True
)
triples = st.lists(st.booleans(), min_size=3, max_size=3).map(np.array)
vector_moves = st.tuples(st.sampled_from(["step"] * 10 + ["reset", "reset beneath"]), triples)


@pytest.mark.slow
@settings(max_examples=400)
@given(
    vector_stacks,
    vector_stacks,
    st.sampled_from(AutoresetMode),
    st.lists(vector_moves, min_size=8, max_size=25),
)
def test_any_stack_around_the_vector_wrapper(inner, outer, mode, moves):
    ledger = VectorLedger(gym.make_vec(ENV_ID, 3, autoreset_mode=mode, **SMALL))
    record = RecordVectorRegret(stack(ledger, inner))
    env = stack(record, [layer for layer in outer if layer not in inner])
    try:
        env.reset(seed=0)
        for move, chosen in moves:
            if move == "reset beneath":
                ledger.reset(options={"reset_mask": chosen})
                continue
            if move == "reset":
                record.reset(options={"reset_mask": chosen | [False, True, False]})
            else:
                env.step(chosen.astype(int))
                if mode is AutoresetMode.DISABLED and ledger.ended.any():
                    record.reset(options={"reset_mask": ledger.ended.copy()})
            np.testing.assert_allclose(np.c_[record.regret, record.oracle_utility], ledger.total)
            np.testing.assert_allclose(
                np.c_[record.final_regret, record.final_oracle_utility], ledger.final
            )
    except gym.error.ResetNeeded:
        assert mode is AutoresetMode.DISABLED and {*VECTOR_STEPPING} & {*inner, *outer}
    except RuntimeError as error:
        assert "missed a round" in str(error) and {*VECTOR_STEPPING} & {*inner}


def test_totals_survive_a_reset():
    env = recorded(horizon=20)
    env.reset(seed=0)
    assert np.isnan([env.final_regret, env.final_oracle_utility]).all()
    infos = [env.step(1)[4] for _ in range(20)]
    best = env.oracle_utility
    env.reset(), env.step(1)
    assert infos[-1]["episode_regret"] == env.final_regret == sum(info["regret"] for info in infos)
    assert env.final_regret == pytest.approx(1.739, abs=1e-3) and env.final_oracle_utility == best


def test_repeated_actions_count_inside_and_are_refused_outside():
    def play(env):
        env.reset(seed=0)
        for _ in range(100):
            env.step([1])

    inside = RecordVectorRegret(gym.make_vec(ENV_ID, 1, horizon=200))
    play(Repeats(inside))
    assert inside.final_regret == pytest.approx([29.24], abs=0.01)
    with pytest.raises(RuntimeError, match="missed a round"):
        play(RecordVectorRegret(Repeats(gym.make_vec(ENV_ID, 1, horizon=200))))


@pytest.mark.parametrize("wrapper", [RecordVectorRegret, ObserveVectorLastRound])
def test_info_as_a_list_is_refused_inside_and_works_outside(wrapper):
    as_list = gym.wrappers.vector.DictInfoToList
    with pytest.raises(ValueError, match=r"apply that last, as in DictInfoToList\("):
        wrapper(gym.wrappers.vector.ClipReward(as_list(gym.make_vec(ENV_ID, 2)), 0, 1))
    assert len(as_list(wrapper(gym.make_vec(ENV_ID, 2))).reset(seed=0)[1]) == 2
