"""Training a deep Q-network to balance a pole, as a function of five hyperparameters."""

import itertools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

# Exploration, log₁₀ target update rate, log₁₀(1 − discount), log₁₀ learning rate, and the
# factor by which the learning rate falls over the whole training.
BOUNDS = ((0.0, 0.6), (-3.0, 0.0), (-3.0, -0.5), (-4.0, -1.0), (0.01, 1.0))

_MAX_STEPS, _MAX_EPISODES, _EPISODE_LIMIT = 2000, 60, 200
_LAYERS, _MINIBATCH, _TEST_EPISODES = (4, 32, 2), 32, 5
_GRAVITY, _CART_MASS, _POLE_MASS, _HALF_LENGTH, _FORCE, _INTERVAL = 9.8, 1.0, 0.1, 0.5, 10.0, 0.02
_TRACK, _TILT = 2.4, math.radians(12)
_TYPICAL = (_TRACK, 2.0, _TILT, 2.0)


def advance(state: Array, action: Array) -> tuple[Array, Array]:
    """One Euler step of (position, speed, angle, spin), and whether the pole has fallen."""
    _, speed, angle, spin = state
    total, moment = _CART_MASS + _POLE_MASS, _POLE_MASS * _HALF_LENGTH
    push = (jnp.where(action == 1, _FORCE, -_FORCE) + moment * spin**2 * jnp.sin(angle)) / total
    inertia = _HALF_LENGTH * (4 / 3 - _POLE_MASS * jnp.cos(angle) ** 2 / total)
    turning = (_GRAVITY * jnp.sin(angle) - jnp.cos(angle) * push) / inertia
    moving = push - moment * turning * jnp.cos(angle) / total
    state += _INTERVAL * jnp.stack([speed, moving, spin, turning])
    return state, (jnp.abs(state[0]) > _TRACK) | (jnp.abs(state[2]) > _TILT)


def _action_values(network: Any, states: Array) -> Array:
    hidden = states / jnp.array(_TYPICAL, states.dtype)
    for weights, bias in network[:-1]:
        hidden = jax.nn.relu(hidden @ weights + bias)
    return hidden @ network[-1][0] + network[-1][1]


def _episode_length(network: Any, start: Array) -> Array:
    def step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        state, alive = carry
        moved, fallen = advance(state, jnp.argmax(_action_values(network, state)))
        return (jnp.where(alive, moved, state), alive & ~fallen), alive

    return jax.lax.scan(step, (start, jnp.array(True)), length=_EPISODE_LIMIT)[1].sum()


class _Training(NamedTuple):
    step: Array
    episode: Array
    age: Array
    state: Array
    memory: Array  # rows of state, next state, action and whether the pole fell
    network: Any
    target: Any
    optimizer_state: Any


def trained_return(settings: Array, key: Array) -> Array:
    """Train for 60 episodes or 2,000 steps; then the greedy policy's mean episode length."""
    dtype = jnp.float32
    exploration, log_update, log_myopia, log_rate, decay = settings.astype(dtype)
    optimizer = optax.adam(lambda step: 10**log_rate * decay ** (step / _MAX_STEPS).astype(dtype))
    start_key, draw_key, *layer_keys = jax.random.split(key, 1 + len(_LAYERS))
    starts = jax.random.uniform(start_key, (_MAX_EPISODES + _TEST_EPISODES, 4), dtype, -0.05, 0.05)
    draws = jax.random.uniform(draw_key, (_MAX_STEPS, 2 + _MINIBATCH), dtype)
    network = [
        (jax.random.normal(layer_key, shape, dtype) / shape[0] ** 0.5, jnp.zeros(shape[1], dtype))
        for layer_key, shape in zip(layer_keys, itertools.pairwise(_LAYERS), strict=True)
    ]

    def loss(network: Any, target: Any, rows: Array) -> Array:
        future = (1 - rows[:, 9]) * _action_values(target, rows[:, 4:8]).max(axis=1)
        values = _action_values(network, rows[:, :4])
        taken = jnp.where(rows[:, 8] == 1, values[:, 1], values[:, 0])
        return jnp.mean((taken - 1 - (1 - 10**log_myopia) * future) ** 2)

    def learn(now: _Training) -> _Training:
        draw = draws[now.step]
        greedy = jnp.argmax(_action_values(now.network, now.state))
        action = jnp.where(draw[0] < exploration, draw[1] < 0.5, greedy)
        moved, fallen = advance(now.state, action)
        row = jnp.concatenate([now.state, moved, jnp.array([action, fallen], dtype)])
        memory = now.memory.at[now.step].set(row)
        rows = memory[(draw[2:] * (now.step + 1)).astype(int)]
        gradient = jax.grad(loss)(now.network, now.target, rows)
        updates, optimizer_state = optimizer.update(gradient, now.optimizer_state)
        network = optax.apply_updates(now.network, updates)
        target = optax.incremental_update(network, now.target, 10**log_update)
        over = fallen | (now.age + 1 >= _EPISODE_LIMIT)
        age, state = (
            jnp.where(over, 0, now.age + 1),
            jnp.where(over, starts[now.episode + 1], moved),
        )
        counts = now.step + 1, now.episode + over, age
        return _Training(*counts, state, memory, network, target, optimizer_state)

    zero, memory = jnp.int32(0), jnp.zeros((_MAX_STEPS, 10), dtype)
    end = jax.lax.while_loop(
        lambda now: (now.step < _MAX_STEPS) & (now.episode < _MAX_EPISODES),
        learn,
        _Training(zero, zero, zero, starts[0], memory, network, network, optimizer.init(network)),
    )
    return jax.vmap(_episode_length, (None, 0))(end.network, starts[_MAX_EPISODES:]).mean()


def negated_return(settings: Array, key: Array, *, trainings: int) -> Array:
    keys = jax.random.split(key, trainings)
    return -jax.lax.map(lambda one: trained_return(settings, one), keys).mean()
