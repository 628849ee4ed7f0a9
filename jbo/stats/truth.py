"""The mean of a function at many points, by compiled code where JAX can trace it."""

import concurrent.futures
import contextlib
import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jbo._compat import enable_x64
from jbo.compiled.arguments import argument_names, takes_arguments
from jbo.compiled.result import Result
from jbo.compiled.threads import cores
from jbo.spaces.arrays import arguments_from, is_gap, is_indexed, params_from
from jbo.spaces.candidates import Candidates
from jbo.spaces.space import Space
from jbo.storage.goals import Goals
from jbo.study.outcomes import outcome_of
from jbo.study.settings import objective_for
from jbo.sweeps.functions import Reader, WatchedIndex, as_pytree, for_user, traced_objective
from jbo.sweeps.terms import Terms

_USUAL_SAMPLES = 1000
_STREAM = 2**32 - 1  # folded into the seed's key, where a sweep folds in a replication's number
_POINTS_AT_ONCE, _KEYS_AT_ONCE = 32, 128
_MOST_MEMORY = 2**27  # bytes of scratch space, for each thread


class Means(NamedTuple):
    """Each has a last axis of the `outputs` and then the constraints; NaN without a point."""

    means: np.ndarray
    errors: np.ndarray | None
    outputs: int

    @property
    def is_feasible(self) -> np.ndarray:
        meets_constraints = np.all(self.means[..., self.outputs :] <= 0, axis=-1)
        return np.isfinite(self.means).all(axis=-1) & meets_constraints


class _Call(NamedTuple):
    """How the function is to be called."""

    has_key: bool
    parameter: tuple[Any, ...]
    samples: int


class Truth:
    """One call of `rescore`. Results of the same kind share its compiled code.

    Attributes:
        evaluations, failures: how many it has made, and how many of those were not finite.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        samples: int | None,
        seed: int,
        dtype: Any,
        takes_objects: bool,
    ) -> None:
        self._function = function
        self._samples = samples
        self._seed = seed
        self._dtype = dtype
        self._takes_objects = takes_objects
        self._programs: dict[Any, _Program] = {}
        self.evaluations = 0
        self.failures = 0

    def at(self, result: Result, points: Any, wanted: Any = True) -> Means:
        """At those of a result's `points` that exist and are `wanted`. Each is evaluated once."""
        points = jax.tree.map(np.asarray, points)
        is_there = _exists(points) & wanted
        found = jax.tree.map(lambda column: column[is_there], points)
        firsts, places = _distinct(found)
        distinct = jax.tree.map(lambda column: column[firsts], found)
        read, call = _reader(result, self._dtype), self._call(result._origin.parameter)
        both = np.full((*is_there.shape, 2, read.size), np.nan)
        if len(firsts):
            both[is_there] = self._summaries(result, distinct, read, call)[places]
        return Means(both[..., 0, :], both[..., 1, :] if call.samples > 1 else None, read.outputs)

    def _call(self, parameter: tuple[Any, ...] | None) -> _Call:
        """Its second argument is a key if it has such a name, or if nothing else can be meant."""
        takes = functools.partial(takes_arguments, self._function)
        is_named_key = any(
            name.endswith(("key", "rng")) for name in argument_names(self._function)[1:2]
        )
        may_be_parameter = parameter != () and self._samples is None and takes(2)
        has_key = is_named_key or not (takes(1) or may_be_parameter)
        takes_parameter = parameter != () and takes(2 + has_key)
        if takes_parameter and parameter is None:
            raise TypeError(
                "A stored sweep does not hold its parameters. Give them to rescore as parameters=."
            )
        if not takes(1 + has_key + takes_parameter):
            raise TypeError(
                "function must take a point, then a random key if it is stochastic, and then any "
                "parameter of the sweep."
            )
        samples = self._samples or (_USUAL_SAMPLES if has_key else 1)
        return _Call(has_key, parameter if parameter and takes_parameter else (), samples)

    def _summaries(self, result: Result, points: Any, read: Reader, call: _Call) -> np.ndarray:
        """[n, 2, size]: the means, and their standard errors."""
        has_candidates = isinstance(result.bounds, Candidates)
        if call.has_key and has_candidates:
            raise TypeError("Candidates cannot be traced. Give a function that takes no key.")
        if call.has_key:
            try:
                return self._compiled(points, read, call)
            except Exception as error:
                error.add_note("rescore traced function, with a JAX key as its second argument.")
                raise
        as_objects = self._takes_objects or has_candidates
        arguments = _plain_arguments(result, points, read.terms, as_objects)
        evaluate = functools.partial(self._evaluated, read, call)
        if self._samples is None and np.any(result.noisy):
            # In the precision of the trace below, as JAX 0.10 cannot use one array in both.
            with enable_x64(self._dtype == np.float64):
                _require_noiseless(functools.partial(evaluate, arguments[0]))
        # Tracing would freeze the noise that a function without a key draws by itself.
        if call.samples == 1 and not as_objects:
            with contextlib.suppress(Exception):  # plain calls get the same, and show any fault
                return self._compiled(points, read, call)
        each = ([[evaluate(argument) for _ in range(call.samples)]] for argument in arguments)
        return np.concatenate([self._summarised(np.array(own, float)) for own in each])

    def _compiled(self, points: Any, read: Reader, call: _Call) -> np.ndarray:
        if (encoding := read.terms.encoding) is not None:
            points = arguments_from(encoding, points)
        with enable_x64(self._dtype == np.float64):
            points, parameter = jax.tree.map(self._in_precision, (points, call.parameter))
            example = jax.tree.map(lambda column: column[0], points), parameter
            shapes = [(np.shape(leaf), leaf.dtype) for leaf in jax.tree.leaves(example)]
            kind = read, call.has_key, jax.tree.structure(example), tuple(shapes)
            if kind not in self._programs:
                self._programs[kind] = _Program(self._function, read, call, self._seed, example)
        program = self._programs[kind]
        count = len(jax.tree.leaves(points)[0])

        def chunk(start: int) -> np.ndarray:
            rows = np.arange(start, start + program.points) % count
            with enable_x64(self._dtype == np.float64):  # each thread has its own setting
                values = program(jax.tree.map(lambda column: column[rows], points), parameter)
            return values[: count - start]

        with concurrent.futures.ThreadPoolExecutor(cores()) as pool:
            chunks = pool.map(chunk, range(0, count, program.points))
            return np.concatenate(list(map(self._summarised, chunks)))

    def _in_precision(self, leaf: Any) -> np.ndarray:
        leaf = np.asarray(leaf)
        if leaf.dtype.kind == "i":
            return leaf.astype(np.int64 if self._dtype == np.float64 else np.int32)
        return leaf.astype(self._dtype) if leaf.dtype.kind == "f" else leaf

    def _evaluated(self, read: Reader, call: _Call, argument: Any) -> list[float]:
        returned = self._function(copy.copy(argument), *call.parameter)
        objective = objective_for(read.outputs, read.size - read.outputs)
        return outcome_of(returned, None, objective, read.terms.goals).values

    def _summarised(self, values: np.ndarray) -> np.ndarray:
        """From [n, samples, size] to [n, 2, size]."""
        values = values.astype(float)
        is_finite = np.isfinite(values).all(axis=-1, keepdims=True)
        self.evaluations += is_finite.size
        self.failures += int(np.sum(~is_finite))
        count = is_finite.sum(axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = np.sum(values, axis=1, where=is_finite) / count
            squares = np.sum((values - mean[:, None]) ** 2, axis=1, where=is_finite)
            return np.stack([mean, np.sqrt(squares / (count - 1) / count)], axis=1)


class _Program:
    """From so many `points` to their values [points, samples, size].

    Points share their keys, so each random number is drawn once for all of them.
    """

    def __init__(
        self, function: Callable[..., Any], read: Reader, call: _Call, seed: int, example: Any
    ) -> None:
        point, parameter = example
        self._call, self._seed = call, seed

        reordered = Partial(_with_parameter_last, as_pytree(function))
        keys = (jax.random.key(0),) if call.has_key else ()
        self._traced = traced_objective(reordered, read, point, parameter, *keys)
        self.points = max(1, min(_POINTS_AT_ONCE, 2**22 // call.samples))
        self._keys = min(_KEYS_AT_ONCE, call.samples)
        try:
            self._compiled = self._compile(example)
            excess = self._scratch_space() / _MOST_MEMORY
        except (NotImplementedError, ValueError):  # it has a callback that `vmap` cannot take
            excess = np.inf
        if excess > 1:
            lanes = max(1, int(self.points * self._keys / excess))
            self.points = min(self.points, int(lanes**0.5))
            self._keys = min(self._keys, lanes // self.points)
            self._compiled = self._compile(example)

    def __call__(self, points: Any, parameter: Any) -> np.ndarray:
        return np.asarray(self._compiled(points, parameter))

    def _scratch_space(self) -> int:
        analysis = self._compiled.memory_analysis()
        return 0 if analysis is None else analysis.temp_size_in_bytes

    def _compile(self, example: Any) -> Any:
        point, parameter = example
        points = jax.tree.map(lambda leaf: np.stack([leaf] * self.points), point)
        return jax.jit(self._values).lower(points, parameter).compile()

    def _values(self, points: Any, parameter: Any) -> Array:
        stream = jax.random.fold_in(jax.random.key(self._seed), _STREAM)

        def sample(number: Array) -> Array:
            keys = (jax.random.fold_in(stream, number),) if self._call.has_key else ()
            return _over(lambda point: self._traced(point, parameter, *keys).y.ravel(), points)

        samples = self._call.samples
        numbers = np.arange(samples + -samples % self._keys, dtype=np.uint32)
        values = jax.lax.map(functools.partial(_over, sample), numbers.reshape(-1, self._keys))
        return jnp.swapaxes(values.reshape(len(numbers), self.points, -1)[:samples], 0, 1)


def _with_parameter_last(function: Partial, argument: Any, parameter: Any, *key: Array) -> Any:
    return function(argument, *key, *parameter)


def _over(function: Callable[[Any], Array], rows: Any) -> Array:
    """`vmap`, except for a single row."""
    if len(jax.tree.leaves(rows)[0]) > 1:
        return jax.vmap(function)(rows)
    return function(jax.tree.map(lambda leaf: leaf[0], rows))[None]


def _plain_arguments(result: Result, points: Any, terms: Terms, as_objects: bool) -> list[Any]:
    """What a function gets in calls from Python: the choices, or what compiled code would get."""
    if not isinstance(points, Mapping):
        return list(points)
    space = Space(result.bounds)
    if as_objects:
        return params_from(space, points)
    columns = arguments_from(space, points)

    def value(name: str, row: int) -> Any:
        one = columns[name][row]
        return WatchedIndex(one, name) if is_indexed(space.axes[name]) else one

    rows = range(len(next(iter(columns.values()))))
    return [for_user({name: value(name, row) for name in columns}, terms) for row in rows]


def _require_noiseless(evaluate: Callable[[], list[float]]) -> None:
    """One draw of a noisy function would pass for the truth, and silence the warnings of luck."""
    try:
        first, second = evaluate(), evaluate()
    except Exception:  # it may need JAX's arrays, and then it has no noise of its own
        return
    if not np.allclose(first, second, rtol=1e-9, atol=0, equal_nan=True):
        raise ValueError(
            f"function gave {first} and then {second} at one point. Pass samples=, the number of "
            "calls to average, or give a noiseless function."
        )


def _reader(result: Result, dtype: Any) -> Reader:
    """It leaves every objective in the user's direction."""
    outputs = np.shape(result.directions)[-1]
    has_columns = np.ndim(result.ys) > np.ndim(result.success) + 1
    constraints = np.shape(result.ys)[-1] - outputs if has_columns else 0
    goals = None
    if result.objectives is not None:
        goals = Goals(dict.fromkeys(result.objectives, "min"), dict(result.limits or ()))
        constraints = len(goals.columns) - outputs
    if result.pareto is None and outputs > 1:  # a result does not hold how they were combined
        outputs, goals = 1, None
    space = Space(result.bounds) if isinstance(result.bounds, Mapping) else None
    return Reader(Terms.of(space, goals, False), outputs + constraints, outputs, dtype)


def _exists(points: Any) -> np.ndarray:
    if isinstance(points, Mapping):
        return ~np.all(list(map(is_gap, points.values())), axis=0)
    return ~np.isnan(points).any(axis=-1)


def _distinct(points: Any) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each different point, and for every row its place among those."""
    columns = points.values() if isinstance(points, Mapping) else [points]
    keys = zip(*([repr(row) for row in column.tolist()] for column in columns), strict=True)
    seen: dict[Any, int] = {}
    first_rows = np.array([seen.setdefault(key, row) for row, key in enumerate(keys)], int)
    return np.unique(first_rows, return_inverse=True)
