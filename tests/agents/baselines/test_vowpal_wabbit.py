import pytest

from helpers import play, recorded, regret
from partinfo_agents.baselines.vowpal_wabbit import VowpalWabbit
from partinfo_agents.registry import shown_by

pytest.importorskip("vowpalwabbit")


def vw_regret(**arguments):
    env = recorded(horizon=4000, **arguments)
    play(env, VowpalWabbit(shown_by(env), seed=0), env.reset(seed=0)[0], 4000)
    return env.regret


def test_it_learns_in_any_unit_of_money():
    plain = vw_regret()
    assert plain < 0.25 * regret("random", horizon=4000)
    assert vw_regret(max_value=1024) == pytest.approx(1024 * plain, rel=0.01)
