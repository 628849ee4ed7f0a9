"""An algorithm's compiled steps, driven from Python."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jbo._domain import Batch, Domain
from jbo.algorithms.protocol import Algorithm
from jbo.compiled import compiler
from jbo.compiled.result import Result, conclude
from jbo.models.data import Dataset


def _init(algorithm: Algorithm, seed: Array, domain: Domain, budget: int) -> Any:
    return algorithm.init(jax.random.key(seed), domain, budget)


def _ask(algorithm: Algorithm, state: Any) -> tuple[Batch, Any]:
    return algorithm.ask(state)


def _tell(algorithm: Algorithm, state: Any, batch: Batch, y: Array, error: Array) -> Any:
    return algorithm.tell(state, batch, y, standard_error=error)


class Stepper:
    """No step depends on the objective, so problems of one shape share their compiled code.

    JAX's precision is changed only inside these methods, and never reaches the objective.
    """

    def __init__(self, algorithm: Algorithm, domain: Domain, budget: int, seed: int) -> None:
        self._algorithm, self._is_double = algorithm, domain.dtype == np.float64
        self._state = self._call(compiler.jit(_init, "budget"), np.uint32(seed), domain, budget)

    def _call(self, step: Any, *arguments: Any) -> Any:
        with jax.enable_x64(self._is_double):
            return step(self._algorithm, *arguments)

    def ask(self) -> Batch:
        batch, self._state = self._call(compiler.jit(_ask), self._state)
        return Batch(*map(np.asarray, batch))  # type: ignore[arg-type]

    def tell(self, batch: Batch, y: np.ndarray, standard_error: np.ndarray) -> None:
        self._state = self._call(compiler.jit(_tell), self._state, batch, y, standard_error)

    def conclude(self, history: Dataset, xs: np.ndarray) -> Result:
        result = self._call(compiler.jit(conclude), self._state, history, xs)
        return jax.tree.map(lambda leaf: np.array(leaf)[()], result)
