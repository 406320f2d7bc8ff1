"""What a user sees of the agents at a prompt, in a debugger or in a traceback."""

import pickle

import pytest

import partinfo_agents
from helpers import BUDGET_ID, ENV_ID, FIRST_ID, SECOND_ID, make
from partinfo_agents import AGENT_NAMES, Buyer, SettingError, SettingWarning, make_agent
from partinfo_agents.bidding import Truthful
from partinfo_agents.catalogue import AGENTS

SIZES = {"bits": 2, "dim": 3, "horizon": 50}
SHOWN_SIZES = "n_masks=4, dim=3, horizon=50"


class Mine(Buyer):
    def __init__(self, env, seed=None):
        self.first_seen_as = repr(self)
        super().__init__(env, seed)
        self._values = {0: 0.5}  # the name under which our wrappers keep an agent


@pytest.mark.filterwarnings("ignore:pretrained was trained")
@pytest.mark.parametrize("name", AGENT_NAMES)
@pytest.mark.filterwarnings("ignore:exp4vc")
def test_every_built_in_agent_shows_its_class_and_sizes(name):
    agent = make_agent(name, make(**SIZES))
    assert repr(agent).startswith(f"{type(agent).__name__}(")
    assert repr(agent).endswith(f"{SHOWN_SIZES})")


@pytest.mark.parametrize(
    ("name", "env_id", "more", "expected"),
    [
        ("random", ENV_ID, {}, f"Coin(chance=0.5, {SHOWN_SIZES})"),
        ("pooled", SECOND_ID, {}, f"Truthful(values=Pooled, {SHOWN_SIZES})"),
        (
            "paced",
            BUDGET_ID,
            {"budget": 2.5},
            f"Paced(values=Geometric, {SHOWN_SIZES}, budget=2.5)",
        ),
        (
            "dual-descent",
            BUDGET_ID,
            {"budget": 2},
            f"DualDescent(values=Geometric, {SHOWN_SIZES}, budget=2)",
        ),
    ],
)
def test_a_repr_shows_the_budget_and_the_wrapped_agent(name, env_id, more, expected):
    agent = make_agent(name, make(env_id, **SIZES, **more))
    assert repr(agent) == expected
    assert repr(pickle.loads(pickle.dumps(agent))) == expected


def test_a_users_buyer_has_a_repr_before_and_after_its_constructor():
    buyer = Mine(make(**SIZES))
    assert buyer.first_seen_as == "Mine(<not initialised>)"
    assert repr(buyer) == f"Mine({SHOWN_SIZES})"


def test_a_wrapper_has_a_repr_before_it_holds_its_agent():
    wrapper = Truthful.__new__(Truthful)
    Buyer.__init__(wrapper, make(**SIZES))
    assert repr(wrapper) == "Truthful(<not initialised>)"


def test_dir_lists_the_public_names():
    assert dir(partinfo_agents) == sorted(partinfo_agents.__all__)


@pytest.mark.parametrize("name", ["oracle", "auto", "paced", "random"])
@pytest.mark.parametrize("env_id", [ENV_ID, BUDGET_ID, SECOND_ID])
def test_an_entry_makes_the_same_agent_under_another_name(monkeypatch, name, env_id):
    monkeypatch.setitem(AGENTS, "twin", AGENTS[name])
    env = make(env_id, **SIZES)
    assert repr(make_agent("twin", env)) == repr(make_agent(name, env))


def test_an_entry_keeps_its_assumptions_under_another_name(monkeypatch):
    monkeypatch.setitem(AGENTS, "twin", AGENTS["exp4vc"])
    with pytest.warns(SettingWarning, match="twin assumes stochastic prices"):
        make_agent("twin", make(prices="drift"))
    monkeypatch.setitem(AGENTS, "twin", AGENTS["dual-descent"])
    with pytest.raises(SettingError, match="twin needs a posted price"):
        make_agent("twin", make(FIRST_ID))
