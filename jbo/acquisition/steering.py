"""A search that a driver steers: some coordinates are held, or it chooses among given points."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo._config import Config
from jbo._domain import Domain
from jbo.acquisition.context import OneShot, Score, adapted
from jbo.acquisition.search_steps import best_allowed, score_all

CHOICES = 256


class Steering(NamedTuple):
    held: Any  # [d]; NaN where the search is free
    among: Any  # [CHOICES, d]; all NaN to search the whole domain


def _hold(x: Array, held: Array) -> Array:
    held = jnp.broadcast_to(held, x.shape)
    return jnp.where(jnp.isnan(held), x, held)


def holding(domain: Domain, held: Array) -> Domain:
    """Its constraints see the `held` values in place of a point's own."""
    restrictions = domain.restrictions
    if restrictions is None or (limits := restrictions.limits) is None:
        return domain
    restrictions = restrictions.replace(limits=lambda x: limits(_hold(x, held)))
    return dataclasses.replace(domain, restrictions=restrictions)


class SteeredSearch(Config):
    """For one point at a time."""

    search: Any
    steering: Steering

    def maximize(self, key: Array, score: Score, domain: Domain, **options: Any) -> Any:
        (held, among), options = self.steering, options | {"resample": None}
        rough: Score = (lambda x: score.complete(x)[1]) if isinstance(score, OneShot) else score

        def search() -> tuple[Array, Array]:
            held_score = adapted(rough, lambda plain: lambda x: plain(_hold(x, held)))
            x, best = self.search.maximize(key, held_score, holding(domain, held), **options)
            return _hold(x, held), best

        def choose() -> tuple[Array, Array]:
            scores = jnp.where(domain.contains(among), score_all(rough, among[:, None]), -jnp.inf)
            return best_allowed(among[:, None], scores, options["avoid"], options["clearance"])

        return jax.lax.cond(jnp.isnan(among[0, 0]), search, choose)
