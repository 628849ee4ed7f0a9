"""The true values of recommended points, which SimOpt calls post-replication."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jbo import _checks
from jbo.compiled.arguments import checked_seed
from jbo.compiled.result import Origin, Result
from jbo.spaces.space import Space, is_named
from jbo.stats.progress import has_points
from jbo.stats.stacking import in_arrays
from jbo.stats.truth import Truth

_MOST_SAMPLES = 10**7


def rescore(
    results: Any,
    function: Callable[..., Any],
    *,
    samples: int | None = None,
    seed: int = 0,
    parameters: Any = None,
) -> Any:
    """Evaluate every recommended point afresh, and return the results with their `true_values`.

    Under noise, the best value that a run observed is optimistic. This function estimates the true
    value of each recommendation from new samples, which is also known as post-replication. Pass the
    results that it returns to the statistics and plots, and they will use the true values.

    Every point is evaluated with the same random keys, whatever its method, replication or
    checkpoint, and none of those keys was used in a search. With several objectives, every point of
    the recommended fronts is evaluated.

    Args:
        results: a `Result`, or nested dicts and lists of them. If the runs did not use
            `recommend_every`, only their final recommendations are rescored.
        function: the JAX simulation `function(x, key)`, or a noiseless `function(x)`, which may be
            plain Python. It returns the objective's values, without a learning curve or a gradient.
            If the algorithm's `Objective` combined several outputs, return the combined number.
            After a sweep over `parameters`, it also receives the case's parameter as its last
            argument. A choice that is not a number is passed as its index, as in `sweep`. The
            choice itself is passed only if all the results come from `minimize` or `maximize` and
            the function takes no key.
        samples: how many evaluations of each point are averaged. The default is 1,000 for a
            function that takes a key. If you set it for a function without a key, that function is
            called this many times in Python, and must draw its own noise.
        seed: the seed from which the random keys are derived.
        parameters: the `parameters` that were passed to `sweep`. You need them only if the results
            come from `load_sweep`.

    Examples:
        >>> import jax, jbo
        >>> def simulate(x, key):
        ...     return x[0] ** 2 + jax.random.normal(key)
        >>> options = {"budget": 20, "replications": 3, "stochastic": True, "recommend_every": 5}
        >>> runs = jbo.sweep(jbo.RandomSearch(), simulate, [(-1, 1)], **options)
        >>> jbo.stats.rescore(runs, simulate, samples=100).true_values.shape
        (3, 4)
    """
    if not callable(function):
        raise TypeError(f"function must be callable, not {function!r}.")
    if samples is not None and _checks.count("samples", samples) > _MOST_SAMPLES:
        raise ValueError(f"samples is at most {_MOST_SAMPLES:,}, not {samples:,}.")
    if parameters is not None:
        results = _with_parameters(results, parameters)
    each: list[Result] = []
    _mapped(each.append, results)
    # The two precisions draw different numbers from one key, so all the results get the same.
    dtype = np.result_type(np.float32, *(np.asarray(one.ys).dtype for one in each))
    takes_objects = all(
        one.trials is not None or one._origin.had_objects for one in filter(has_points, each)
    )
    truth = Truth(function, samples, checked_seed(seed), dtype, takes_objects)
    scored = _mapped(lambda result: _rescored(result, truth), results)
    if truth.failures:
        warnings.warn(
            f"{truth.failures:,} of the {truth.evaluations:,} evaluations in rescoring were not "
            "finite. A true value is the mean of the others, or NaN if there are none.",
            RuntimeWarning,
            stacklevel=2,
        )
    return scored


def _mapped(change: Callable[[Result], Any], results: Any) -> Any:
    if isinstance(results, Result):
        return change(results)
    if isinstance(results, Mapping):
        return {name: _mapped(change, own) for name, own in results.items()}
    if isinstance(results, list | tuple):
        return [_mapped(change, own) for own in results]
    if results is not None:  # None is a case of an unfinished sweep
        raise TypeError(f"results must be what sweep, run or minimize returns, not {results!r}.")
    return None


def _with_parameters(results: Any, parameters: Any) -> Any:
    def with_one(own: Any, parameter: Any) -> Any:
        return _mapped(lambda result: result.replace(_origin=Origin((parameter,))), own)

    if isinstance(parameters, Mapping):
        if isinstance(results, Mapping) and results.keys() <= parameters.keys():
            return {name: with_one(own, parameters[name]) for name, own in results.items()}
    elif (
        isinstance(results, list)
        and hasattr(parameters, "__len__")
        and len(parameters) == len(results)
    ):
        return list(map(with_one, results, parameters))
    raise ValueError("parameters must be those of the sweep: one for each outer entry of results.")


def _rescored(result: Result, truth: Truth) -> Result:
    if not has_points(result):
        if result.true_values is not None:  # another library's, which came with them
            return result
        raise ValueError("A result that was stacked from arrays has no points to rescore.")
    if result.recommended_at is None:
        result = _with_final_checkpoint(result)
    arrays = in_arrays(result)
    found = truth.at(arrays, arrays.recommendations)
    has_constraints = found.means.shape[-1] > found.outputs
    squeezed = 0 if result.pareto is None else slice(found.outputs)
    result = result.replace(
        true_values=found.means[..., squeezed],
        true_standard_errors=None if found.errors is None else found.errors[..., squeezed],
        truly_feasible=found.is_feasible if has_constraints else None,
    )
    if result.pareto is None:
        return result
    on_front = truth.at(arrays, arrays.xs, np.any(result.recommended_fronts, axis=-2))
    true_ys = np.where(on_front.is_feasible[..., None], on_front.means[..., squeezed], np.nan)
    return result.replace(true_ys=true_ys)


def _with_final_checkpoint(result: Result) -> Result:
    """As if `recommend_every` had been the budget."""
    axis = np.ndim(result.success)
    if result.trials is not None and is_named(result.bounds):
        names = Space(result.bounds).axes
        points: Any = {name: [(result.x or {}).get(name)] for name in names}
    else:
        points = jax.tree.map(lambda leaf: np.expand_dims(leaf, axis), result.x)
    return result.replace(
        recommended_at=np.array([np.shape(result.ys)[axis]], np.int32),
        recommendations=points,
        recommended_fronts=None if result.pareto is None else np.expand_dims(result.pareto, axis),
    )
