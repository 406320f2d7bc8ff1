"""Whatever its form, a policy plays as a loop written by hand does, or is refused."""

import importlib.util
import re
import sys
import threading
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import compare_quietly, lay_files, outcome, recorded
from partinfo_agents import SettingWarning, frozen
from partinfo_bench import collect, compare

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning", "ignore:with explore=0"),
    pytest.mark.usefixtures("markets_made_once"),
]

HORIZON = 20
GAME = {"dim": 2, "bits": 2, "market_seed": 3, "horizon": HORIZON}
EPISODES = 3
SEED = 5
NAMES = ["obs", "state", "hidden", "x", "carry", "env", "seed", "mask"]
FORMS = ["function", "object", "callable", "method"]
if importlib.util.find_spec("torch"):
    FORMS += ["module", "forward"]
MEMORIES = ["none", "argument", "attribute", "closure", "global", "default"]


def by_hand(new_rule, **settings):
    """The regret, and the actions. Each episode has a new rule from observations to actions."""
    env = recorded(**GAME | settings)
    regret = 0.0
    actions = []
    for episode in range(EPISODES):
        obs, _ = env.reset(seed=None if episode else SEED)
        rule = new_rule()
        for _ in range(HORIZON):
            actions.append(int(rule(obs)))
            obs = env.step(actions[-1])[0]
        regret += env.regret
    return regret / EPISODES if settings.get("resample_market") else regret, actions


def assert_plays_as(agent, new_rule, **settings):
    regret, actions = by_hand(new_rule, **settings)
    assert 0 < sum(actions) < len(actions)
    game = GAME | settings
    (run,) = compare_quietly([agent], seeds=[SEED], episodes=EPISODES, workers=0, **game)
    assert run["regret"] == pytest.approx(regret)
    log = collect(agent, EPISODES * HORIZON, seed=SEED, explore=0, **game)
    assert log.action.tolist() == log.chances(agent).tolist() == actions


@st.composite
def recipes(draw):
    obs, state, spare = draw(st.permutations(NAMES))[:3]
    return {
        "form": draw(st.sampled_from(FORMS)),
        "memory": draw(st.sampled_from([*MEMORIES, "argument", "argument"])),
        "obs": obs,
        "state": state,
        "start": draw(st.sampled_from(["=None", "=None", "=0.0", ""])),
        "marker": draw(st.sampled_from(["", "/", "*"])),
        # One that is called `state` would get the second item, as the manual says.
        "spare": draw(st.sampled_from([None, None, spare.replace("state", "gain")])),
        "more": draw(st.sampled_from(["", "deterministic=False", "**more"])),
        "gives_its_limit": draw(st.booleans()),
        "decay": draw(st.sampled_from([0.0, 0.9, 1.0])),
    }


def reference_rule(recipe):
    """It buys below a limit that rises with a faded sum of the earlier prices."""
    total = 0.0

    def rule(obs):
        nonlocal total
        buys = obs[-1] < 0.3 + total / 20
        if recipe["memory"] != "none":
            total = recipe["decay"] * total + float(obs[-1])
        return buys

    return rule


def built(recipe):
    """That rule, written in the way that the recipe says."""
    form, memory, obs, state, spare = map(recipe.get, ("form", "memory", "obs", "state", "spare"))
    parameters = [obs] if form == "function" else ["self", obs]
    if memory == "argument":
        own = state + recipe["start"]
        parameters += {"": [own], "/": [own, "/"], "*": ["*", own]}[recipe["marker"]]
    parameters += [f"{spare}=1.0"] * bool(spare) + ["kept=[0.0]"] * (memory == "default")
    parameters += [recipe["more"]] * bool(recipe["more"])
    place = {
        "none": "nothing",
        "argument": state,
        "attribute": "policy.total" if form == "function" else "self.total",
        "closure": "cell[0]",
        "global": "TOTAL[0]",
        "default": "kept[0]",
    }[memory]
    second = ", limit" * recipe["gives_its_limit"]
    body = [
        "nothing = 0.0",
        f"limit = 0.3 * {spare or 1} + ({place} or 0.0) / 20",
        f"{place} = {recipe['decay']} * ({place} or 0.0) + float({obs}[-1])",
        f"return {obs}[-1] < limit{f', {state}' if memory == 'argument' else second}",
    ]
    name = {"function": "policy", "callable": "__call__", "method": "choose", "forward": "forward"}
    lines = [f"def {name.get(form, 'predict')}({', '.join(parameters)}):"]
    lines += [f"  {line}" for line in body]
    if form != "function":
        base = "__import__('torch').nn.Module" if form in ("module", "forward") else "object"
        lines = [f"class Policy({base}):", *(f"  {line}" for line in lines), "policy = Policy()"]
    lines = ["cell = [0.0]", *lines, "policy.total = 0.0"]
    lines.append("return policy.choose" if form == "method" else "return policy")
    names = {"__name__": "sample", "TOTAL": [0.0]}
    exec("\n  ".join(["def build():", *lines]), names)
    return names["build"]()


@settings(max_examples=60)
@given(recipes(), st.booleans())
def test_a_random_policy_plays_as_by_hand_or_asks_for_its_state(recipe, resamples):
    def check(**told):
        agent = frozen(built(recipe), **told)
        assert_plays_as(agent, lambda: reference_rule(recipe), resample_market=resamples)

    try:
        check()
    except ValueError as error:
        assert re.search(r"frozen\(policy, state='\w+'\), or pass state=False", str(error))
        has_state = recipe["memory"] == "argument"
        assert has_state or recipe["gives_its_limit"]
        check(state=recipe["state"] if has_state else False)


def summing():
    return reference_rule({"memory": "argument", "decay": 1.0})


def with_hidden(obs, hidden=None):
    return obs[-1] < 0.3 + (hidden or 0) / 20, (hidden or 0) + float(obs[-1])


def with_kwargs(state, **options):
    assert options["deterministic"]
    return with_hidden(state, options.get("hidden"))


def passing_on(*arguments, **options):
    """A decorator that hides a signature, which has no `deterministic`."""
    return (lambda obs, state=None: with_hidden(obs, state))(*arguments, **options)


@pytest.mark.parametrize("policy", [with_hidden, lambda x, h: with_hidden(x, h), passing_on])
def test_a_plain_state_needs_no_help(policy):
    assert_plays_as(frozen(policy), summing)


def test_a_first_parameter_called_state_is_the_observation():
    assert_plays_as(frozen(lambda state: state[-1] < 0.4), lambda: lambda obs: obs[-1] < 0.4)


def late(obs, hidden=None, rounds=[]):  # noqa: B006
    rounds.append(obs)
    return 1, "a state" if len(rounds) > 40 else None


@pytest.mark.parametrize(
    "policy",
    [
        with_kwargs,
        lambda obs, epsilon=None: (obs[-1] < (epsilon or 0.4), 0.9),
        lambda obs, most=0.4: (obs[-1] < most, most - obs[-1]),
        lambda obs, rng=None: (rng.random() < 0.5 if rng else 1, 0.9),
    ],
)
def test_a_second_item_that_may_be_no_state_is_never_passed_back_unasked(policy):
    with pytest.raises(ValueError, match="state=False"):
        compare([frozen(policy)], **GAME)


def test_a_state_that_comes_after_the_trial_is_not_dropped():
    with pytest.raises(RuntimeError, match="state=False"):
        compare([frozen(late)], workers=0, **GAME | {"horizon": 50})


def test_the_state_can_be_named_and_a_wrong_name_is_refused():
    assert_plays_as(frozen(with_kwargs, state="hidden"), summing)
    with pytest.raises(ValueError, match=r"state must be .* the observation \(hidden\); got 'obs'"):
        frozen(with_hidden, state="obs")
    with pytest.raises(ValueError, match="state must be a parameter's name, or False; got True"):
        frozen(with_hidden, state=True)


def test_a_policy_is_asked_for_its_likeliest_action():
    def policy(obs, deterministic=False):
        return obs[-1] < (0.4 if deterministic else 0.9)

    assert_plays_as(frozen(policy), lambda: lambda obs: obs[-1] < 0.4)


@pytest.mark.parametrize("is_imported", [False, True])
def test_memory_in_another_module_lasts_for_one_episode(is_imported, tmp_path, monkeypatch):
    def policy(obs):
        import frozen_ledger

        buys = obs[-1] < 0.3 + frozen_ledger.TOTAL / 20
        frozen_ledger.TOTAL += float(obs[-1])
        return buys

    lay_files(tmp_path, {"frozen_ledger.py": "TOTAL = 0.0"})
    monkeypatch.syspath_prepend(tmp_path)
    if is_imported:
        importlib.import_module("frozen_ledger")
    assert_plays_as(frozen(policy), summing)
    original = sys.modules.pop("frozen_ledger", None)
    assert original.TOTAL == 0 if is_imported else original is None


def with_its_own_generator():
    rng = np.random.default_rng(0)
    return lambda obs: rng.random() < 0.5


@pytest.mark.parametrize(
    "policy",
    [
        lambda obs: np.random.rand() < 0.5,  # noqa: NPY002
        lambda obs: np.random.rand() < 0.01,  # noqa: NPY002
        lambda obs: np.random.default_rng().random() < 0.5,
        with_its_own_generator(),
    ],
)
def test_a_policy_that_answers_one_input_in_two_ways_draws_a_warning(policy):
    with pytest.warns(SettingWarning, match="answers one input in two ways") as caught:
        compare([frozen(policy)], seeds=1, workers=0, **GAME | {"horizon": 40})
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.raises(ValueError, match="draws at random"):
        collect("random", 500, **GAME).chances(policy)


def test_a_draw_that_changes_nothing_draws_no_warning():
    def policy(obs):
        return obs[-1] < 0.4 or np.random.rand() < 0  # noqa: NPY002

    assert_plays_as(frozen(policy), lambda: lambda obs: obs[-1] < 0.4)


def network_with(layer):
    torch = pytest.importorskip("torch")
    nn = torch.nn
    torch.manual_seed(1)
    middle = {
        "dropout": lambda: nn.Dropout(0.5),
        "batch norm": lambda: nn.BatchNorm1d(8),
        "spectral norm": lambda: nn.utils.parametrizations.spectral_norm(nn.Linear(8, 8)),
        "older spectral norm": lambda: nn.utils.spectral_norm(nn.Linear(8, 8)),
        "script": lambda: nn.Dropout(0.5),
    }[layer]()
    network = nn.Sequential(nn.Linear(3, 8), middle, nn.Linear(8, 1))
    network(torch.rand(16, 3))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # TorchScript is deprecated
        return torch.jit.script(network) if layer == "script" else network


@pytest.mark.parametrize(
    "layer", ["dropout", "batch norm", "spectral norm", "older spectral norm", "script"]
)
def test_a_network_plays_in_evaluation_mode_and_the_original_goes_on_training(layer):
    torch = pytest.importorskip("torch")
    network = network_with(layer)

    def policy(obs):
        return obs[-1] < torch.sigmoid(3 * network(torch.as_tensor(obs)[None])).item()

    agent = frozen(policy)
    assert network.training
    network.eval()
    assert_plays_as(agent, lambda: policy)


def test_a_networks_own_train_method_is_not_called():
    torch = pytest.importorskip("torch")

    class Learner(torch.nn.Module):
        def train(self, env):
            raise AssertionError

        def predict(self, obs):
            return obs[-1] < (0.9 if self.training else 0.4)

    assert_plays_as(frozen(Learner()), lambda: lambda obs: obs[-1] < 0.4)


@pytest.mark.parametrize("layer", ["dropout", "script"])
def test_a_bare_network_is_shown_a_line_that_works(layer):
    torch = pytest.importorskip("torch")
    net = network_with(layer)
    with pytest.raises(ValueError, match=r"write frozen\(lambda") as refusal:
        compare([frozen(net)], **GAME)
    line = str(refusal.value).partition("write ")[2]
    agent = eval(line, {"frozen": frozen, "net": net, "torch": torch, "__name__": "sample"})
    assert compare_quietly([agent], seeds=1, workers=0, **GAME)


def test_a_network_that_is_not_frozen_is_told_to_be():
    with pytest.raises(ValueError, match=r"partinfo_agents\.frozen\(policy\)"):
        compare([network_with("dropout")], **GAME)


class Final:
    def __init__(self, predict):
        self.predict = predict


def loop_behind(wrap, final):
    def train(env, seed):
        wrapped = wrap(env)
        wrapped.reset()
        for _ in range(env.unwrapped.total_rounds):
            wrapped.step(wrapped.action_space.sample())
        return final

    return train


def flipped(env):
    return wrappers.TransformObservation(env, lambda obs: 1 - obs, env.observation_space)


def test_a_loops_final_policy_is_measured_only_on_what_it_trained_on():
    def result(wrap, final):
        return outcome(loop_behind(wrap, final), **GAME)

    def in_a_vector_env(env):
        return wrappers.vector.NormalizeObservation(gym.vector.SyncVectorEnv([lambda: env]))

    def contrary(env):
        return wrappers.TransformAction(env, lambda action: 1 - action, env.action_space)

    cheap = Final(lambda obs: obs[-1] < 0.4)
    expected = result(lambda env: env, cheap)["final_regret_per_round"]
    assert expected > 0
    assert result(wrappers.RecordEpisodeStatistics, cheap)["final_regret_per_round"] == expected
    told = frozen(lambda obs: obs[-1] > 0.6, wrappers=flipped)
    assert result(flipped, told)["final_regret_per_round"] == expected
    for wrap in flipped, in_a_vector_env, contrary:
        untold = result(wrap, cheap)
        assert untold["final_regret_per_round"] is None
        assert "frozen(policy, wrappers=...)" in untold["warnings"][0]


def test_a_final_policys_state_is_passed_back_or_it_has_no_figure():
    def result(final):
        return outcome(loop_behind(lambda env: env, final), **GAME)

    named = result(Final(lambda obs, state=None: with_hidden(obs, state)))
    assert named["final_regret_per_round"] == result(frozen(with_hidden))["final_regret_per_round"]
    unclear = result(Final(with_hidden))
    assert unclear["final_regret_per_round"] is None and "state='hidden'" in unclear["warnings"][0]


def test_a_log_asks_a_function_that_cannot_be_copied_and_a_learner_with_no_predict():
    class Learner:
        def act(self, obs):
            return obs[-1] < 0.4

        def learn(self, *round_):
            raise AssertionError

    lock = threading.Lock()
    log = collect("random", 40, **GAME)
    for policy in Learner(), lambda obs: bool(lock) and obs[-1] < 0.4:
        assert (log.chances(policy) == (log.price < 0.4)).all()
