"""Each registered env names its arguments, and explains itself."""

import inspect
import re

import gymnasium as gym
import pytest
from gymnasium.envs.registration import load_env_creator

import partinfo_gym
from helpers import BUDGET_ID, ENV_ID, make
from partinfo_gym import ObserveLastRound, describe
from partinfo_gym.game.rules import Game

SPECS = [spec for name, spec in gym.registry.items() if name.startswith("PartiallyInformed")]
CLASSES = {
    entry: load_env_creator(entry)
    for spec in SPECS
    for entry in (spec.entry_point, spec.vector_entry_point)
}
SECTIONS = ["Action space", "Observation space", "Rewards", "Starting state", "Episode end", "Args"]


@pytest.mark.parametrize("env", CLASSES.values(), ids=CLASSES)
def test_the_signature_names_and_types_the_games_arguments(env):
    own = inspect.signature(env).parameters
    assert not any(one.kind is one.VAR_KEYWORD for one in own.values())
    assert all(one.annotation not in (one.empty, "Any") for one in own.values())
    for name, parameter in inspect.signature(Game).parameters.items():
        assert own[name] == parameter or name == "horizon"


@pytest.mark.parametrize("env", CLASSES.values(), ids=CLASSES)
def test_the_docstring_is_a_whole_manual(env):
    text = inspect.getdoc(env)
    assert re.findall(r"^(\w[\w ]+):$", text, re.M) == [*SECTIONS, "Example"]
    described = re.findall(r"^    (\w+): ", text.partition("Args:")[2], re.M)
    assert sorted(described) == sorted(inspect.signature(env).parameters)
    assert getattr(partinfo_gym, env.__name__) is env


@pytest.mark.parametrize("build", [gym.make, gym.make_vec])
@pytest.mark.parametrize("env_id", [ENV_ID, BUDGET_ID])
def test_the_manual_gives_the_true_default_horizon(build, env_id):
    env = build(env_id).unwrapped
    assert re.search(rf"horizon: .*It is {env.horizon:,} by default", env.__doc__)


@pytest.mark.parametrize("build", [gym.make, gym.make_vec])
@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: spec.id)
def test_a_misspelt_argument_gets_a_suggestion(build, spec):
    message = r"unexpected keyword argument 'horizn' \(did you mean 'horizon'\?\)"
    with pytest.raises(TypeError, match=message):
        build(spec.id, horizn=5)


def test_settings_that_read_differently_are_unequal_and_say_so():
    plain = describe(make(dim=3, bits=2))
    wrapped = describe(ObserveLastRound(make(dim=3, bits=2)))
    assert plain == describe(make(dim=3, bits=2)) != wrapped
    assert "n_masks=4" in repr(plain) and "appended=8" in repr(wrapped)


@pytest.mark.parametrize("obs_mode", ["flat", "dict"])
def test_a_batch_is_read_as_its_rows_are(obs_mode):
    envs = gym.make_vec(BUDGET_ID, 3, obs_mode=obs_mode)
    envs.reset(seed=0)
    obs = envs.step([1, 0, 1])[0]
    setting = describe(envs)
    batch = setting.read_batch(obs)
    for index, row in enumerate(setting.split(obs)):
        offer = setting.read(row)
        assert (batch.mask[index], batch.price[index]) == (offer.mask, offer.price)
        assert batch.money_left[index] == offer.money_left
    with pytest.raises(ValueError, match="obs must be a batch"):
        setting.read_batch(row)


def test_dir_lists_the_public_names():
    assert set(dir(partinfo_gym)) == {*partinfo_gym.__all__, "__version__"}
