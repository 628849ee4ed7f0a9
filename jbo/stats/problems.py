"""The results of several methods on several problems, and the arguments that go by problem."""

import contextlib
import numbers
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jbo.compiled.result import Result
from jbo.stats.progress import Progress, by_name, lucky_names, progress_by_name


class ProblemResults(NamedTuple):
    """Both dicts go by method, and every problem has the methods in the same order."""

    results: dict[Any, Result]
    progress: dict[Any, Progress]


def by_problem(results: Any, reference: Any) -> dict[Any, ProblemResults]:
    """From a dict by method, which becomes the problem "", or a dict or list of such dicts."""
    nested = _nested(results)
    references = _references(reference, nested)
    methods = None
    problems = {}
    for name, own in nested.items():
        with naming_problem(name):
            named = by_name(own)
            methods = methods or list(named)
            if set(named) != set(methods):
                raise ValueError(
                    f"Every problem needs the methods of the first, {methods}, not {list(named)}."
                )
            named = {method: named[method] for method in methods}
            problems[name] = ProblemResults(named, progress_by_name(named, references[name]))
    return problems


def _nested(results: Any) -> dict[Any, Any]:
    if isinstance(results, list | tuple):
        if not results:
            raise TypeError("results must hold at least one problem, but the list is empty.")
        return dict(enumerate(results))
    if isinstance(results, Mapping) and any(isinstance(own, Mapping) for own in results.values()):
        return dict(results)
    return {"": results}


def _references(reference: Any, problems: Mapping[Any, Any]) -> dict[Any, Any]:
    """One reference is itself a list or a dict, so it is told apart by holding plain numbers."""
    entries = reference.values() if isinstance(reference, Mapping) else reference
    if np.iterable(entries) and not all(_is_number(entry) for entry in entries):
        return for_each_problem("reference", reference, problems)
    return dict.fromkeys(problems, reference)


def _is_number(entry: Any) -> bool:
    return isinstance(entry, numbers.Real) or getattr(entry, "shape", None) == ()


def for_each_problem(argument: str, given: Any, problems: Mapping[Any, Any]) -> dict[Any, Any]:
    """From one value for all, a list in the problems' order, or a dict that may leave some out."""
    if isinstance(given, str) or not np.iterable(given):
        return dict.fromkeys(problems, given)
    if list(problems) == [""]:
        raise ValueError(f"The results are of one problem, so give one {argument}, not {given!r}.")
    if isinstance(given, Mapping):
        if unknown := [name for name in given if name not in problems]:
            raise ValueError(f"{argument} names {unknown}, but the problems are {list(problems)}.")
        return {name: given.get(name) for name in problems}
    entries = list(given)
    if len(entries) != len(problems):
        raise ValueError(
            f"{argument} must have an entry for each of the {len(problems)} problems, but has "
            f"{len(entries)}."
        )
    return dict(zip(problems, entries, strict=True))


@contextlib.contextmanager
def naming_problem(name: Any) -> Iterator[None]:
    """Say in which problem an error about the results arose."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if name != "":
            error.args = (f"Problem {name!r}: {error}",)
        raise


def lucky_methods(problems: Mapping[Any, ProblemResults]) -> list[Any]:
    return [method for problem in problems.values() for method in lucky_names(problem.progress)]
