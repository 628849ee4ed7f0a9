"""Finding a point of a space that is feasible and new."""

import itertools
from collections.abc import Container, Iterator

import jax
import numpy as np
from jax import Array

from jbo._compat import enable_x64
from jbo._domain import Domain
from jbo.compiled import programs
from jbo.spaces.space import Point, Space

_AT_ONCE, _DRAWS = 256, 8
_MOST_ENUMERATED = 10**6


class SpaceExhausted(Exception):
    """Every feasible point has been handed out, or the algorithm has no more."""


def _draw(domain: Domain, seed: Array) -> tuple[Array, Array]:
    x = domain.sample(jax.random.key(seed), _AT_ONCE)
    return x, domain.contains(x)


def _random(space: Space, domain: Domain, seed: int) -> Iterator[Point]:
    random = np.random.default_rng(seed)
    for draw_seed in random.integers(2**32, size=_DRAWS, dtype=np.uint32):
        if space.constraints:
            x, is_inside = jax.device_get(programs.call(_draw, domain, draw_seed))
            yield from map(space.decode, x[is_inside])
        else:
            yield from map(space.decode, random.random((_AT_ONCE, space.dim)))


def _feasible(space: Space, domain: Domain, taken: Container[Point], seed: int) -> Iterator[Point]:
    yield from _random(space, domain, seed)
    if space.size <= _MOST_ENUMERATED:
        unused = (point for point in space.points() if point not in taken)
        if not space.constraints:
            yield from unused
        while points := list(itertools.islice(unused, _AT_ONCE)):
            x = np.resize(list(map(space.encode, points)), (_AT_ONCE, space.dim))
            yield from itertools.compress(
                points, np.array(programs.call(Domain.contains, domain, x))
            )


def unused_point(space: Space, domain: Domain, taken: Container[Point], seed: int) -> Point | None:
    """A random feasible point that is not `taken`. A small space is searched to its end."""
    with enable_x64():
        return next((p for p in _feasible(space, domain, taken, seed) if p not in taken), None)
