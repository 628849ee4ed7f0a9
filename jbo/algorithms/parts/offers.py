"""What gradients, fidelities and related tasks change in `BO`'s model and design."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._domain import Domain
from jbo.models.data import Dataset
from jbo.models.fidelity import FidelityGP, WarpedFidelityGP
from jbo.models.gp import GP
from jbo.models.gradients import GradientGP, WarpedGradientGP
from jbo.models.related import RelatedGP
from jbo.models.warping import WarpedGP

_WITH_GRADIENTS: dict[type, Any] = {GP: GradientGP, WarpedGP: WarpedGradientGP}


def _settings(model: Any) -> dict[str, Any]:
    return {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}


def informed(model: Any, domain: Domain, data: Dataset, gradients: Array | None) -> Any:
    """The form of the model that uses what the domain offers."""
    is_plain = type(model) in _WITH_GRADIENTS
    name = _checks.public_name(model)
    if domain.related is not None:
        if not is_plain:
            raise ValueError(f"{name} makes no use of related studies. Use GP or WarpedGP.")
        return RelatedGP(**_settings(model), tasks=domain.related)
    if domain.fidelities is not None and is_plain:  # to any other, it is one more coordinate
        kind = WarpedFidelityGP if type(model) is WarpedGP else FidelityGP
        return kind(**_settings(model), fidelities=domain.fidelities)
    if not domain.gradients:
        return model
    if not (is_plain or isinstance(model, GradientGP)):
        raise ValueError(f"{name} makes no use of gradients. Use GP, WarpedGP or GradientGP.")
    return _WITH_GRADIENTS.get(type(model), type(model))(
        **_settings(model) | {"points": data.x, "gradients": gradients}
    )


def adapted_design(points: Array, size: Any, model: Any, domain: Domain) -> Array:
    """It begins at related tasks' best points. All but its first are at the lowest fidelity."""
    if isinstance(model, RelatedGP):
        count, width = model.tasks.optima.shape
        optima = jnp.resize(points, (count, domain.dim)).at[:, :width].set(model.tasks.optima)
        optima = domain.project(optima.astype(points.dtype))
        first = jnp.where(domain.contains(optima)[:, None], optima, points[::-1][:1])
        points = jnp.vstack([first, points])[: len(points)]
    if (fidelities := domain.fidelities) is not None:
        rows = jnp.arange(len(points))[:, None]
        is_cheap = (rows > 0) & (rows < size)
        points = jnp.where(
            is_cheap, fidelities.at(points, top=False), fidelities.at(points, top=True)
        )
    return points


def eligible_rows(domain: Domain, x: Array) -> Array:
    """Which can be the incumbent: not those that are out of reach, or below the top fidelity."""
    is_inside = domain.contains(x)
    return is_inside if domain.fidelities is None else is_inside & domain.fidelities.is_top(x)
