"""Train a recurrent network in JAX, on episodes that are drawn ahead as arrays. Needs `jax`.

Whole episodes play under `jit` and `lax.scan`, with no env in the loop.
"""

import jax
import jax.numpy as jnp

from partinfo_gym import draw_episodes

#: Small markets, which a small network learns in seconds.
MARKETS = {"resample_market": True, "dim": 2, "bits": 1, "horizon": 20}
BATCH = 64
UPDATES = 300
UNITS = 32
#: An offer is a bit and a price. The last round adds a decision, a value and two features.
OFFER = 2
LAST_ROUND = OFFER + 4


def first_weights(key):
    inputs = OFFER + LAST_ROUND + UNITS + 1
    gate, candidate = jax.random.normal(key, (2, inputs, UNITS)) / inputs**0.5
    return {"gate": gate, "candidate": candidate, "head": jnp.zeros(UNITS)}


def network(weights, obs, state):
    """Its estimate of the mask's mean value, and its new state."""
    inputs = jnp.concatenate([4 * obs - 2, state, jnp.ones(1)])
    gate = jax.nn.sigmoid(inputs @ weights["gate"])
    state = gate * state + (1 - gate) * jnp.tanh(inputs @ weights["candidate"])
    return state @ weights["head"] + 0.5, state


def play(weights, episode):
    """One episode's squared error against the means, which the network never sees, and utility."""

    def play_round(carry, now):
        last_round, state = carry
        offer, price, value, x = now
        estimate, state = network(weights, jnp.concatenate([offer, last_round]), state)
        buys = estimate > price
        # The game's one rule: only a purchase shows the value and the item.
        shown = jnp.hstack([value, x]) * buys
        return (jnp.hstack([offer, buys, shown]), state), (estimate, buys * (value - price))

    start = jnp.zeros(LAST_ROUND), jnp.zeros(UNITS)
    rounds = episode.observation, episode.price, episode.value, episode.x
    _, (estimates, rewards) = jax.lax.scan(play_round, start, rounds)
    return jnp.square(estimates - episode.mean_value).mean(), rewards.mean()


@jax.jit
def play_all(weights, episodes):
    errors, utilities = jax.vmap(play, in_axes=(None, 0))(weights, episodes)
    return errors.mean(), utilities.mean()


@jax.jit
def update(weights, squares, episodes):
    """A step of RMSprop."""
    slopes, _ = jax.grad(play_all, has_aux=True)(weights, episodes)
    squares = {key: 0.9 * squares[key] + 0.1 * slopes[key] ** 2 for key in weights}
    steps = {key: slopes[key] / jnp.sqrt(squares[key] + 1e-12) for key in weights}
    return {key: weights[key] - 0.005 * steps[key] for key in weights}, squares


if __name__ == "__main__":
    weights = first_weights(jax.random.key(0))
    squares = jax.tree.map(jnp.zeros_like, weights)
    for step in range(UPDATES):
        episodes = draw_episodes(BATCH, seed=step * BATCH, market_seed=1000, **MARKETS)
        weights, squares = update(weights, squares, episodes)
    _, utility = play_all(weights, draw_episodes(1024, seed=0, market_seed=0, **MARKETS))
    print(f"utility a round on new markets, against 0.125 without memory: {utility:.3f}")
