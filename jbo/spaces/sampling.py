"""Finding points of a space that are feasible and new."""

import itertools
from collections.abc import Collection, Container, Iterable, Iterator, Sequence

import jax
import numpy as np
from jax import Array

from jbo._domain import Domain
from jbo._placement import on_cpu
from jbo.acquisition.steering import holding
from jbo.compiled import programs
from jbo.compiled.shapes import padded_domain
from jbo.spaces.encoding import Codes, Point
from jbo.spaces.space import Space

_AT_ONCE, _DRAWS, _DRAWS_UNGUIDED = 256, 8, 400
_OF_A_KIND, _BISECTIONS = 64, 14
_MOST_ENUMERATED = 10**6
NO_FEASIBLE_POINT = (
    "Found no point of the space that meets all the constraints. Check their signs: a function is "
    "met where it returns at most 0, or True. A search never hits exact zeros or an equality by "
    "chance, so state those as a jbo.CardinalityConstraint or a jbo.LinearConstraint."
)


class SpaceExhausted(Exception):
    """Raised by `Study.ask` when there is no point left to suggest.

    Either every feasible point has been handed out, or the algorithm has no more to propose.
    `minimize` does not raise it, but ends with `stopped` set to "exhausted".
    """


def _draw(domain: Domain, seed: Array, held: Array) -> tuple[Array, Array]:
    domain = holding(domain, held)
    x = domain.sample(jax.random.key(seed), _AT_ONCE)
    return x, domain.contains(x)


def _random(space: Space, domain: Domain, seed: int, fixed: Codes) -> Iterator[Point]:
    random = np.random.default_rng(seed)
    is_blind = space.untraced and not space.traced and space.size(fixed) > _MOST_ENUMERATED
    draws = _DRAWS_UNGUIDED if is_blind else _DRAWS
    for draw_seed in random.integers(2**32, size=draws, dtype=np.uint32):
        if space.traced:
            padded = padded_domain(domain)
            held = np.pad(space.held(fixed), (0, padded.dim - space.dim), constant_values=np.nan)
            with on_cpu():
                drawn = programs.call(_draw, padded, draw_seed, held)
            x, is_inside = jax.device_get(drawn)
            yield from (space.decode(row, fixed) for row in x[is_inside])
        else:
            yield from (space.decode(row, fixed) for row in random.random((_AT_ONCE, space.dim)))


def _listed(space: Space, domain: Domain, taken: Container[Point], fixed: Codes) -> Iterator[Point]:
    if space.size(fixed) > _MOST_ENUMERATED:
        return
    unused = (point for point in space.points(fixed) if point not in taken)
    if not space.traced:
        yield from unused
    while points := list(itertools.islice(unused, _AT_ONCE)):
        x = np.resize(list(map(space.encode, points)), (_AT_ONCE, space.dim))
        with on_cpu():
            is_inside = np.array(programs.call(Domain.contains, domain, x))
        yield from itertools.compress(points, is_inside)


def unused_point(
    space: Space, domain: Domain, taken: Collection[Point], seed: int, fixed: Codes
) -> Point | None:
    """A random feasible point that is not `taken`. A small space is searched to its end."""
    if space.candidates:
        rows = space.rows.unused(taken, fixed)
        return space.rows.point(np.random.default_rng(seed).choice(rows)) if len(rows) else None
    tried = itertools.chain(
        _random(space, domain, seed, fixed), _listed(space, domain, taken, fixed)
    )
    return next((p for p in tried if p not in taken and space.allows(p, fixed)), None)


def feasible_sample(space: Space, count: int, fixed: Codes) -> list[Point]:
    """`count` different feasible points, always the same. There are fewer if no more are found."""
    random, domain = np.random.default_rng(0), space.domain()
    tried: Iterable[Point]
    if space.size(fixed) <= _DRAWS * count:
        points = list(space.points(fixed))
        tried = (points[place] for place in random.permutation(len(points)))
    else:  # plain draws come first, as they need no compiled code
        plain = (space.decode(random.random(space.dim), fixed) for _ in range(_DRAWS * count))
        tried = itertools.chain(
            plain, _random(space, domain, 0, fixed), _listed(space, domain, (), fixed)
        )
    found: dict[Point, None] = {}
    for point in tried:
        if point not in found and space.allows(point, fixed):
            found[point] = None
            if len(found) == count:
                break
    return list(found)


def alternatives(
    space: Space, refused: Point, good: Sequence[Point], seed: int, fixed: Codes
) -> list[Point]:
    """Points that meet the constraints, to choose among in place of one that does not.

    Some lie on the boundary between it and `good` points, some around those, and some anywhere.
    """
    random, start = np.random.default_rng(seed), space.encode(refused)

    def is_allowed(x: np.ndarray) -> bool:
        return space.allows(space.decode(x, fixed), fixed)

    anywhere = list(filter(is_allowed, random.random((_OF_A_KIND, space.dim))))
    anchors = [*map(space.encode, good), *anywhere[:4]]
    edges = []
    for index in range(_OF_A_KIND if anchors else 0):
        moves = random.random(len(space.axes)) < (1 if index < len(anchors) else random.random())
        inside, outside = start.copy(), start
        for columns in itertools.compress(space.columns, moves):
            inside[columns] = anchors[index % len(anchors)][columns]
        if is_allowed(inside):
            for _ in range(_BISECTIONS):
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if is_allowed(middle) else (inside, middle)
            edges.append(inside)
    centres = np.resize(anchors[:1] * len(edges) + edges or start, (2 * _OF_A_KIND, space.dim))
    radii = 10 ** random.uniform(-3, -0.5, (len(centres), 1))
    near = filter(is_allowed, centres + radii * random.normal(size=centres.shape))
    return list(dict.fromkeys(space.decode(x, fixed) for x in (*edges, *near, *anywhere)))
