"""Taking constraints apart, into conditions that each read only a few of the parameters."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Literal, jaxpr_as_fun

# The result of one of these operations is true, or at most 0, only if all its operands are.
_JOINS = {"concatenate", "stack"}
_REARRANGEMENTS = _JOINS | {"reshape", "squeeze", "broadcast_in_dim"}
_CONJUNCTIONS = {"and", "reduce_and"}
_MAXIMA = {"max", "reduce_max"}


class Terms:
    """Conditions that must all hold for a constraint function to be met.

    For example, `(a * b == 32) & (c * d == 32)` has one term that reads a and b, and one that
    reads c and d. An expression that is not understood stays a single term, which is always safe.

    Args:
        function: from `count` scalars to a list of arrays, which are met where they are true or at
            most 0. It is traced in float64, which must be turned on.

    Attributes:
        reads: for each term, the positions of the arguments on which it depends.
    """

    def __init__(self, function: Callable[..., list[Array]], count: int) -> None:
        traced = jax.make_jaxpr(function)(*np.zeros(count))
        jaxpr = traced.jaxpr
        self._producers = {result: eqn for eqn in jaxpr.eqns for result in eqn.outvars}
        terms = list(dict.fromkeys(term for out in jaxpr.outvars for term in self._split(out)))

        reads = {variable: frozenset([place]) for place, variable in enumerate(jaxpr.invars)}
        for equation in jaxpr.eqns:
            operands = [one for one in self._operands(equation) if not isinstance(one, Literal)]
            own = frozenset[int]().union(*(reads.get(one, ()) for one in operands))
            reads.update(dict.fromkeys(equation.outvars, own))
        self.reads = [reads.get(term, frozenset()) for term in terms]

        only_terms = jaxpr.replace(outvars=terms)
        # From JAX 0.12 on, a jaxpr holds its constants and needs no wrapper.
        closed = only_terms if jaxpr is traced else traced.replace(jaxpr=only_terms)
        self._evaluate = jaxpr_as_fun(closed)

    def are_met(self, arguments: Array) -> Array:
        """A boolean for each term."""
        values = map(jnp.asarray, self._evaluate(*arguments))
        return jnp.stack([jnp.all(one if one.dtype == bool else one <= 0) for one in values])

    def _split(self, variable: Any) -> Iterator[Any]:
        if isinstance(variable, Literal):
            return
        if not self._requires_all_operands(variable):
            yield variable
            return
        for operand in self._producers[variable].invars:
            yield from self._split(operand)

    def _requires_all_operands(self, variable: Any) -> bool:
        if (equation := self._producer(variable)) is None:
            return False
        name, dtype = equation.primitive.name, variable.aval.dtype
        if name == "convert_element_type":
            return bool(equation.invars[0].aval.dtype == dtype)
        if name in _REARRANGEMENTS:
            return bool(variable.aval.size)
        if dtype == np.bool_:
            return name in _CONJUNCTIONS
        return name in _MAXIMA or (name == "add" and self._is_never_negative(variable))

    def _is_never_negative(self, variable: Any) -> bool:
        """Whether it is an absolute value, an even power, or a sum of those."""
        if (equation := self._producer(variable)) is None:
            return False
        name = equation.primitive.name
        if name == "add":
            return all(map(self._is_never_negative, equation.invars))
        return name in ("abs", "square") or (
            name == "integer_pow" and equation.params["y"] % 2 == 0
        )

    def _operands(self, equation: Any) -> Any:
        """Those that matter. A slice of a vector of scalars depends only on the ones it holds."""
        if equation.primitive.name == "slice":
            (vector,) = equation.invars
            joined = self._producer(vector)
            is_joined = joined is not None and joined.primitive.name in _JOINS
            if is_joined and vector.aval.shape == (len(joined.invars),):
                ends = equation.params["start_indices"][0], equation.params["limit_indices"][0]
                if all(one.aval.size == 1 for one in joined.invars):
                    return joined.invars[slice(*ends)]
        return equation.invars

    def _producer(self, variable: Any) -> Any:
        """The equation that computes it; None for an argument or a constant."""
        return None if isinstance(variable, Literal) else self._producers.get(variable)
