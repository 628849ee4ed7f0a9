"""The derivative of a fit, by the implicit function theorem.

A fit minimises a loss L(θ, inputs), where the inputs are the model's settings and the data. The
gradient ∂L/∂θ is zero at the optimum, and stays zero as the inputs move. With H = ∂²L/∂θ²,

    dθ = −H⁻¹ · ∂²L/∂θ∂inputs · d(inputs).

So the optimiser's steps are never differentiated. A model searches on `held_constant(inputs)`, and
passes what it finds through `as_optimum`. Neither changes a value or adds to a compiled program,
and JAX traces the rule only when a derivative is taken.
"""

import functools
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jbo import _checks
from jbo.models.fitting import CONVERGING_EVALUATIONS, Loss
from jbo.models.hyperparameters import Box
from jbo.numerics.lbfgs import minimize_box
from jbo.numerics.linalg import matmul

_Tree = TypeVar("_Tree")
_Problem = Callable[[list[Array]], tuple[Loss, Box]]  # of the inputs' traced leaves

_SECOND_DERIVATIVE = (
    "A fit has only a first derivative. For a second one at fixed hyperparameters, fit outside the "
    "function that you differentiate, or fit to jax.lax.stop_gradient(data)."
)
_HIDDEN_INPUT = (
    "A fit cannot be differentiated with respect to a value that a function or a plain object in "
    "the model holds. Make that value a field of a jbo.models.Kernel or of a jbo.Config."
)


def held_constant(inputs: _Tree) -> _Tree:
    """`jax.lax.stop_gradient`, except that a value that is not traced stays just as it is."""
    traced, rebuild = _traced_leaves(inputs)
    return rebuild([jax.lax.stop_gradient(leaf) for leaf in traced])


def as_optimum(parameters: Array, problem: Callable[..., tuple[Loss, Box]], *inputs: Any) -> Array:
    """Give a search's result the derivative of the optimum that it approaches.

    Args:
        parameters: what a search on `held_constant(inputs)` found.
        problem: from the inputs to the loss and its box. It must not close over a traced value.
        inputs: pytrees.

    Returns:
        The same parameters.
    """
    traced, rebuild = _traced_leaves(inputs)
    return _optimum(lambda leaves: problem(*rebuild(leaves)), parameters, traced)


def refusing_derivatives(model: Any, reason: str, *inputs: Any) -> Any:
    """The model and the inputs of its fit, which now raise if they are differentiated."""
    message = (
        f"The fit of {_checks.public_name(model)} has no derivative, because {reason}. Use GP, or "
        "hold the fit constant: make it outside the function that you differentiate, or fit to "
        "jax.lax.stop_gradient(data)."
    )
    traced, rebuild = _traced_leaves((model, *inputs))
    return rebuild(_refuse(message, traced))


def _traced_leaves(tree: _Tree) -> tuple[list[Array], Callable[[list[Array]], _Tree]]:
    """The traced leaves of a pytree, and a function that puts others in their places.

    The rest must not become traced: Python and NumPy round a setting differently from XLA.
    """
    leaves, structure = jax.tree.flatten(tree, is_leaf=lambda node: not _checks.is_traced(node))
    is_traced = [isinstance(leaf, jax.core.Tracer) for leaf in leaves]
    traced = [leaf for leaf, flag in zip(leaves, is_traced, strict=True) if flag]
    # The rule may run after this trace has ended, so `rebuild` must keep none of its tracers.
    others = [None if flag else leaf for leaf, flag in zip(leaves, is_traced, strict=True)]

    def rebuild(replacements: list[Array]) -> _Tree:
        remaining = iter(replacements)
        pairs = zip(others, is_traced, strict=True)
        merged = [next(remaining) if flag else leaf for leaf, flag in pairs]
        return jax.tree.unflatten(structure, merged)

    return traced, rebuild


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _refuse(message: str, values: Any) -> Any:
    return values


@_refuse.defjvp
def _refuse_jvp(message: str, primals: Any, tangents: Any) -> NoReturn:
    raise TypeError(message)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _optimum(problem: _Problem, parameters: Array, inputs: list[Array]) -> Array:
    return parameters


def _optimum_jvp(problem: _Problem, primals: Any, tangents: Any) -> tuple[Array, Array]:
    parameters, inputs = _refuse(_SECOND_DERIVATIVE, primals)
    search_tangent, input_tangents = tangents
    if not isinstance(search_tangent, SymbolicZero):  # it got past `held_constant`
        raise TypeError(_HIDDEN_INPUT)

    # A setting that does not move is left out, as its slope may be infinite and 0·∞ is NaN.
    moving = [i for i, one in enumerate(input_tangents) if not isinstance(one, SymbolicZero)]

    def of_moving(values: list[Array]) -> tuple[Loss, Box]:
        replaced = dict(zip(moving, values, strict=True))
        return problem([replaced.get(i, one) for i, one in enumerate(inputs)])

    values = [inputs[i] for i in moving]
    changes = [input_tangents[i] for i in moving]
    return parameters, _change_of_optimum(of_moving, parameters, values, changes)


_optimum.defjvp(_optimum_jvp, symbolic_zeros=True)


def _change_of_optimum(
    problem: _Problem, start: Array, inputs: list[Array], changes: list[Array]
) -> Array:
    """dθ at the optimum near `start`. It is linear in `changes`, so JAX can also reverse it."""
    loss, box = problem(inputs)
    # A fit may have stopped early, and the theorem holds only where the gradient is zero.
    found = minimize_box(loss, start, box.lower, box.upper, max_evaluations=CONVERGING_EVALUATIONS)
    optimum = found.x
    has_optimum = jnp.isfinite(found.value)

    # A parameter on a bound moves with the bound, and one that fell back moves with its default.
    at_lower = optimum <= box.lower
    at_upper = optimum >= box.upper
    is_free = has_optimum & ~at_lower & ~at_upper
    _, box_change = jax.jvp(lambda values: problem(values)[1], (inputs,), (changes,))
    held_change = jnp.select(
        [~has_optimum, at_lower, at_upper], [box_change.default, box_change.lower, box_change.upper]
    )

    def gradient(parameters: Array, values: list[Array]) -> Array:
        return jax.grad(problem(values)[0])(parameters)

    # Without an optimum the loss is NaN. Masking both sides keeps that out of both modes.
    masked = jax.tree.map(lambda change: jnp.where(has_optimum, change, 0), (held_change, changes))
    _, gradient_change = jax.jvp(gradient, (optimum, inputs), masked)
    gradient_change = jnp.where(is_free, gradient_change, 0)
    free_change = -matmul(_inverse_hessian(loss, optimum, is_free), gradient_change)
    return jnp.where(is_free, free_change, held_change)


def _inverse_hessian(loss: Loss, optimum: Array, is_free: Array) -> Array:
    """Among the free parameters. A direction in which the loss is flat does not move."""
    _, times_hessian = jax.linearize(jax.grad(loss), optimum)
    # One column at a time, as each needs several matrices of the kernel's size.
    hessian = jax.lax.map(times_hessian, jnp.eye(len(optimum), dtype=optimum.dtype))
    hessian = jnp.where(is_free[:, None] & is_free[None], hessian, 0)
    return jnp.linalg.pinv(hessian, hermitian=True)
