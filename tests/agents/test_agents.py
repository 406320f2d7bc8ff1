import copy
import gc
import pickle
import types

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import expit

from helpers import (
    ADVERSARIES,
    FIXTURES,
    LEARNERS,
    RELEASED_LEARNERS,
    make,
    play,
    recorded,
    regret,
    trained,
)
from partinfo_agents import AGENT_NAMES, SettingError, SettingWarning, base, make_agent
from partinfo_agents.ours.models.hyperplane_posterior import HyperplanePosterior
from partinfo_agents.ours.models.value_prior import ValuePrior, within_dispersion
from partinfo_gym import Market
from partinfo_gym.arrays import unpack_bits

pytestmark = pytest.mark.filterwarnings("ignore::partinfo_agents.SettingWarning")
OURS = ["optimistic", "pooled", "adaptive-simhash"]
SMALL = {"dim": 3, "bits": 2}


def test_the_reference_agents():
    scores = {name: regret(name, horizon=20_000) for name in AGENT_NAMES[:5]}
    market = make().unwrapped.market
    means = market.expected_value(np.arange(16))
    weights = 20_000 * np.array([market.probability(index) for index in range(16)])
    # Against uniform prices, a threshold t under a mask of mean μ loses (μ − t)² / 2 a round.
    losses = {
        name: weights @ (means - t) ** 2 / 2
        for name, t in [("never", 0), ("blind", 0.5), ("always", 1)]
    }
    losses |= {"oracle": 0, "random": (losses["never"] + losses["always"]) / 2}
    assert scores == pytest.approx(losses, rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("name", AGENT_NAMES)
def test_regret_scales_with_the_unit_of_money(name):
    one, thousand = (regret(name, max_value=top, horizon=3000, **SMALL) for top in (1, 1000))
    assert thousand == pytest.approx(1000 * one, rel=0.02)


@pytest.mark.parametrize("name", AGENT_NAMES)
@pytest.mark.parametrize(("horizon", "bits"), [(1, 4), (40, 10)])
def test_one_round_and_more_masks_than_rounds(name, horizon, bits):
    env, _ = trained(name, horizon=horizon, bits=bits, dim=6)
    assert env.unwrapped.rounds_played == horizon and 0 <= env.regret < 0.6 * horizon + 0.4


@pytest.mark.parametrize("name", LEARNERS)
def test_both_observation_forms_give_the_same_run(name):
    assert regret(name, horizon=900, **SMALL) == regret(name, horizon=900, obs_mode="dict", **SMALL)


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.parametrize("pause", [5, 1500])
def test_pickling_and_predicting_leave_the_run_unchanged(name, pause):
    env = make(horizon=3000, **SMALL)
    agent = make_agent(name, env, 0)
    obs, _ = play(env, agent, env.reset(seed=0)[0], pause)
    twin_env, twin = pickle.loads(pickle.dumps((env, agent)))
    probes = np.random.default_rng(0).random((50, 3)).astype(np.float32)
    probes[:, :2] = probes[:, :2].round()
    actions, state = twin.predict(probes)
    assert actions.shape == (50,) and state is None and twin.predict(obs)[0].shape == ()
    assert play(env, agent, obs, 1000)[1] == play(twin_env, twin, obs, 1000)[1]


@pytest.mark.parametrize("name", RELEASED_LEARNERS)
def test_an_agent_saved_in_format_1_still_opens(name):
    saved = pickle.loads((FIXTURES / "agents_v1.pickle").read_bytes())[name]
    env = make(horizon=3000, **SMALL)
    assert play(env, saved["agent"], env.reset(seed=1)[0], 200)[1] == saved["next_actions"]


def test_an_agent_from_a_newer_release_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(base, "PICKLE_VERSION", 99)
        saved = pickle.dumps(make_agent("pooled", make()))
    with pytest.raises(ValueError, match="format version 99"):
        pickle.loads(saved)


def leaks(agent, env, knows_population=False):
    """What the agent can reach that it should not: the objects, or copies of their numbers."""
    market = env.unwrapped.market
    forbidden = [env.unwrapped, market, market.mask, market.oracle]
    secrets = [*market.mask.directions, market.expected_value(np.arange(market.n_masks))]
    if not knows_population:
        forbidden += [market.population, market.population.valuation]
        secrets.append(market.population.valuation.weights)
    reached, frontier, found = {}, [agent], []
    while frontier:
        thing = frontier.pop()
        if id(thing) in reached or isinstance(thing, type | types.ModuleType):
            continue
        reached[id(thing)] = thing
        if isinstance(thing, types.FunctionType):
            named = [thing.__globals__.get(name) for name in thing.__code__.co_names]
            frontier += [thing.__closure__, thing.__defaults__, thing.__kwdefaults__, *named]
        elif isinstance(thing, np.ndarray):
            frontier += [thing.base, thing.tolist(), thing.T.tolist()]
        else:
            frontier += gc.get_referents(thing)
        if isinstance(thing, list | tuple) and all(isinstance(one, float) for one in thing):
            found += [secret for secret in secrets if holds_a_multiple(thing, secret)]
    assert id(agent.shown) in reached
    return found + [thing for thing in forbidden if id(thing) in reached]


def holds_a_multiple(numbers, secret):
    if len(numbers) < len(secret):
        return False
    windows = np.lib.stride_tricks.sliding_window_view(np.nan_to_num(numbers), len(secret))
    lengths = np.linalg.norm(windows, axis=1) * np.linalg.norm(secret)
    return (np.abs(windows @ secret) > (1 - 1e-12) * lengths).any()


class RoundedValues(gym.Wrapper):
    """From exact values the valuation can be learned exactly, which would look like a copy."""

    def step(self, action):
        *first, info = self.env.step(action)
        return *first, info | {"value": info["value"].round(2)}


@pytest.mark.slow
@pytest.mark.parametrize("name", LEARNERS)
def test_no_learner_holds_the_env_the_true_mask_or_the_oracle(name):
    env = RoundedValues(make(horizon=2500, dim=5, bits=3))
    agent = make_agent(name, env, 0)
    play(env, agent, env.reset(seed=0)[0], 2500)
    assert not leaks(agent, env, name in ("etc", "etc-doubling", "adaptive-simhash"))


@pytest.mark.parametrize(
    "loot",
    [
        lambda market: lambda: market,
        lambda market: lambda held=market.mask: held,
        lambda market: market.expected_value,
        lambda market: market.mask.directions.copy(),
        lambda market: (-2 * market.mask.directions.T).astype(np.float32),
        lambda market: market.mask.directions.ravel().tolist(),
        lambda market: market.expected_value(np.arange(8)),
        lambda market: copy.deepcopy(market.population),
    ],
)
def test_the_leak_test_catches_a_cheat(loot):
    env, agent = trained("pooled", horizon=5, dim=5, bits=3)
    agent.loot = loot(env.unwrapped.market)
    assert leaks(agent, env)


def test_an_agents_coin_is_not_the_envs():
    env = make()
    agent, obs = make_agent("random", env, seed=0), env.reset(seed=0)[0]
    actions = np.array([agent.act(obs) for _ in range(2000)])
    for shift in (0, 1):
        draws = np.random.default_rng(0).random(2001)[shift : shift + 2000]
        assert abs(np.corrcoef(actions, draws)[0, 1]) < 0.1


@pytest.mark.parametrize("name", ["etc", "etc-doubling", "adaptive-simhash"])
def test_simhash_agents_say_what_they_do_not_cover(name):
    with pytest.raises(SettingError, match="needs a SimHash"):
        make_agent(name, make(mask="voronoi"))
    with pytest.warns(SettingWarning, match="one episode's market"):
        make_agent(name, make(resample_market=True))


def test_bad_names_options_and_observations():
    with pytest.raises(ValueError, match="did you mean 'exp4vc'"):
        make_agent("exp4", make())
    with pytest.raises(ValueError, match=r"delta must be a finite number in \(0, 1\), got 2"):
        make_agent("etc", make(), delta=2)
    with pytest.raises(ValueError, match="has no option 'population'"):
        make_agent("pooled", make(), population=None)
    with pytest.raises(ValueError, match="env must be"):
        make_agent("pooled", gym.make("CartPole-v1"))
    with pytest.raises(ValueError, match="each 0 or 1"):
        make_agent("pooled", make()).act(np.full(5, 0.5, dtype=np.float32))


@pytest.mark.parametrize("change", [lambda obs: 2 * obs - 1, lambda obs: obs / 2, np.ones_like])
def test_a_rescaled_one_hot_observation_is_refused(change):
    env = make(mask="voronoi")
    with pytest.raises(ValueError, match="one 1 among 0s"):
        make_agent("pooled", env).act(change(env.reset(seed=0)[0]))


def test_a_rescaled_price_is_refused():
    env = gym.wrappers.RescaleObservation(make(max_value=10), np.float32(0), np.float32(1))
    with pytest.raises(ValueError, match="remove its observation wrapper"):
        make_agent("pooled", env)


@pytest.mark.slow
def test_our_agents_beat_explore_then_commit():
    reference = regret("etc", horizon=30_000)
    for name, factor in zip(OURS, (2.5, 30, 150), strict=True):
        assert regret(name, horizon=30_000) < reference / factor


@pytest.mark.parametrize("prices", ADVERSARIES)
@pytest.mark.parametrize("name", ["etc", "lipschitz", *OURS])
@pytest.mark.slow
def test_regret_a_round_falls_against_every_adversary(name, prices):
    short, long = (
        regret(name, horizon=horizon, prices=prices, dim=3, bits=1) / horizon
        for horizon in (1000, 16_000)
    )
    assert long < 0.7 * short


@pytest.mark.slow
@pytest.mark.parametrize(
    "market", [{"mask": "voronoi"}, {"items": "beta"}, {"items": "gaussian"}], ids=str
)
def test_pooled_is_no_worse_than_optimistic(market):
    assert regret("pooled", dim=4, **market) < regret("optimistic", dim=4, **market)


@pytest.mark.slow
def test_pooled_copes_with_a_one_percent_conversion_rate():
    def converts(x):
        return 1.0 * (x[:, 1] * 1000 % 1 < 0.03 * x[:, 0] ** 2)

    market = Market.generate(2, 3, 1, valuation=converts)
    settings = {"market": market, "prices": {"name": "uniform", "high": 0.02}, "horizon": 60_000}
    assert (
        regret("pooled", **settings)
        < min(regret(n, **settings) for n in ("blind", "optimistic")) / 2
    )


@pytest.mark.parametrize("name", ["optimistic", "pooled"])
def test_a_run_of_bad_luck_does_not_lock_a_mask_out(name):
    agent = make_agent(name, make(bits=1))
    rng = np.random.default_rng(0)
    for value in (rng.random(200) < 0.6).tolist():
        agent.update(1, 0.0, True, float(value), None)
    for _ in range(6):  # mask 0 is worth 0.7, but starts with six zeros
        agent.update(0, 0.0, True, 0.0, None)
    for value in (rng.random(20_000) < 0.7).tolist():
        bought = bool(agent.purchase_probability(0, 0.6))
        agent.update(0, 0.6, bought, float(value and bought), None)
    assert agent.purchase_probability(0, 0.6) == 1


def test_lipschitz_keeps_a_bandit_for_each_mask_and_price_cell():
    agent = make_agent("lipschitz", recorded(bits=1, horizon=2000))
    assert agent.n_cells == 10
    purchases = 0
    while agent.purchase_probability(0, 0.55):
        agent.update(0, 0.55, True, 0.05, None)
        purchases += 1
    assert purchases == np.ceil(1.1**2 * np.log(2000) / 2 / 0.5**2)
    assert [agent.purchase_probability(*offer) for offer in [(0, 0.51), (0, 0.61), (1, 0.55)]] == [
        0,
        1,
        1,
    ]


def test_the_value_prior_recovers_the_model_that_made_the_data():
    rng, masks = np.random.default_rng(0), np.arange(1024)
    slopes = rng.normal(0, 0.2, 10)
    centres = expit(-1 + (2 * unpack_bits(masks, 10) - 1) @ slopes)
    truth = rng.beta(50 * centres, 50 * (1 - centres))
    values = rng.beta(3 * truth[:, None], 3 * (1 - truth[:, None]), (1024, 40))
    counts, sums = np.full(1024, 40.0), values.sum(axis=1)
    within = within_dispersion(counts, sums, np.square(values).sum(axis=1))
    prior = ValuePrior.initial(10).refit(masks, counts, sums, within)
    assert within == pytest.approx(1 / 4, rel=0.05)
    assert prior.strength == pytest.approx(50 / 4, rel=0.2)
    assert prior.coefficients == pytest.approx([-1, *slopes], abs=0.04)


def test_the_hyperplane_posterior_agrees_with_rejection_sampling():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((8, 4))
    points *= np.sign(points[:, :1]) / np.linalg.norm(points, axis=1, keepdims=True)
    posterior = HyperplanePosterior(4)
    posterior.add(points[:5]), posterior.add(points[3:])
    draws = rng.standard_normal((400_000, 4))
    consistent = draws[(draws @ points.T > 0).all(axis=1)]
    assert posterior.mean == pytest.approx(consistent.mean(axis=0), abs=0.05)


def test_pooled_doubts_a_prior_that_keeps_it_from_buying():
    """Its first purchases here are all poor and alike, so its prior is low and too sure."""
    env, _ = trained("pooled", 175, market_seed=175, prices="near-mean", horizon=6000)
    assert env.regret < 75  # never buying would cost 150
