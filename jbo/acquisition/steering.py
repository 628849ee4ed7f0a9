"""A search that a driver steers: some coordinates are held, or it chooses among given points."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jbo._config import Config
from jbo._domain import Domain
from jbo.acquisition.context import Acquisition, Context, Score, adapted, hold, rough_form
from jbo.acquisition.search_steps import best_allowed, nan_if_blind, score_all

CHOICES = 2048


class Steering(NamedTuple):
    held: Any  # [d]; NaN where the search is free
    among: Any  # [CHOICES, d]; None to search the whole domain


def holding(domain: Domain, held: Array) -> Domain:
    """Its constraints see the `held` values in place of a point's own."""
    restrictions = domain.restrictions
    if restrictions is None or (limits := restrictions.limits) is None:
        return domain
    restrictions = restrictions.replace(limits=lambda x: limits(hold(x, held)))
    return dataclasses.replace(domain, restrictions=restrictions)


class WithinReach(Config):
    """Asks for improvement on the best that the held values allow.

    Against the best of all, which may be far out of their reach, a search would only explore.
    So the observed points are moved to the held values, and take the model's mean there.
    """

    acquisition: Acquisition
    held: Array

    def __call__(self, context: Context) -> Score:
        data = context.data._replace(x=hold(context.data.x, self.held))
        is_taken = data.mask & jnp.any(data.x != context.data.x, axis=1)
        means = context.replace(data=data, noisy=True).outcomes()
        y = jnp.where(is_taken if means.ndim == 1 else is_taken[:, None], means, data.y)
        return self.acquisition(context.replace(data=data._replace(y=y)))


class SteeredSearch(Config):
    """For one point at a time."""

    search: Any
    steering: Steering

    def maximize(self, key: Array, score: Score, domain: Domain, **options: Any) -> Any:
        (held, among), options = self.steering, options | {"resample": None}
        rough = rough_form(score)

        if among is None:
            held_score = adapted(rough, lambda plain: lambda x: plain(hold(x, held)))
            x, best = self.search.maximize(key, held_score, holding(domain, held), **options)
            return hold(x, held), best
        scores = score_all(rough, among[:, None])
        allowed = jnp.where(domain.contains(among), scores, -jnp.inf)
        found = best_allowed(among[:, None], allowed, options["avoid"], options["clearance"])
        return nan_if_blind(found, jnp.isfinite(scores).any())
