"""Problems with integers, categories or conditions. Each score is the true regret."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.corpus import data
from jbo_benchmarks.corpus.landscapes import Origin, landscape
from jbo_benchmarks.families.task import Params, Task

_MOST_LEVELS_OF_AN_INTEGER = 30


def _choices(count: int, **options: Any) -> jbo.Categorical:
    return jbo.Categorical([f"c{index}" for index in range(count)], **options)


def _index(choice: str) -> int:
    return int(choice.removeprefix("c"))


def _exact(space: dict[str, Any], loss: Callable[[Params], float], low: float, budget: int) -> Task:
    return Task(space, lambda params, _: loss(params), lambda params: loss(params) - low, budget)


def _table_space(origin: Origin, prefix: str, **options: Any) -> tuple[dict[str, Any], Any]:
    """A column with few values is an integer. The function maps parameters to the unit cube."""
    space: dict[str, Any] = {}
    for column, count in enumerate(landscape(origin).levels):
        is_integer = count <= _MOST_LEVELS_OF_AN_INTEGER
        one = jbo.Integer(0, count - 1, **options) if is_integer else jbo.Real(0, 1, **options)
        space[f"{prefix}{column}"] = one
    return space, lambda params: np.array([params[name] / space[name].high for name in space])


def tuning(origin: Origin, budget: int) -> Task:
    surface = landscape(origin)
    space, point = _table_space(origin, "x")
    return _exact(space, lambda params: surface.function(point(params)), surface.lowest, budget)


def model_selection(origins: tuple[Origin, ...], budget: int) -> Task:
    """Chooses one of several models of a data set, and that model's own settings."""
    space: dict[str, Any] = {"model": _choices(len(origins))}
    points = []
    for index, origin in enumerate(origins):
        own, point = _table_space(origin, f"m{index}_", when={"model": f"c{index}"})
        space |= own
        points.append(point)

    def loss(params: Params) -> float:
        index = _index(params["model"])
        return landscape(origins[index]).function(points[index](params))

    return _exact(space, loss, min(landscape(origin).lowest for origin in origins), budget)


def gridded(origin: Origin, budget: int, kinds: str, levels: int) -> Task:
    """`kinds` repeats over the coordinates: "r" is real, "i" an integer, and "c" a category.

    A grid passes through the optimum, and a category's is in no order.
    """
    surface = landscape(origin)
    random = np.random.default_rng(origin.instance)
    space: dict[str, Any] = {}
    grids = {}
    for column, kind in zip(range(surface.dim), itertools.cycle(kinds)):
        name = f"x{column}"
        grid = (np.arange(levels) + 0.5) / levels
        grid[np.argmin(np.abs(grid - surface.optimum[column]))] = surface.optimum[column]
        grids[name] = random.permutation(grid) if kind == "c" else grid
        by_kind = {"r": jbo.Real(0, 1), "i": jbo.Integer(0, levels - 1), "c": _choices(levels)}
        space[name] = by_kind[kind]

    def place(name: str, value: Any) -> float:
        if isinstance(space[name], jbo.Real):
            return value
        return grids[name][_index(value) if isinstance(value, str) else value]

    def loss(params: Params) -> float:
        return surface.function(np.array([place(name, params[name]) for name in space]))

    return _exact(space, loss, surface.lowest, budget)


def screen(name: str, budget: int, **fixed: int) -> Task:
    """A table of categories, with some of its columns `fixed`. A missing row fails."""
    table = data.screen(name)
    for column, choice in fixed.items():
        table = table[table[column] == choice]
    varied = [column for column in table.columns[:-1] if table[column].nunique() > 1]
    codes = np.column_stack([np.unique(table[one], return_inverse=True)[1] for one in varied])
    losses = dict(zip(map(tuple, codes), table.iloc[:, -1], strict=True))
    space = {one: _choices(count + 1) for one, count in zip(varied, codes.max(axis=0), strict=True)}

    def loss(params: Params) -> float:
        return losses.get(tuple(_index(params[one]) for one in varied), np.nan)

    task = _exact(space, loss, min(losses.values()), budget)
    return task._replace(score=lambda params: np.nan_to_num(task.score(params), nan=np.inf))


def potts_chain(sites: int, states: int, coupling: float, instance: int, budget: int) -> Task:
    """The energy of a chain with standard normal fields, and couplings of the given strength."""
    random = np.random.default_rng(instance)
    fields = random.normal(size=(sites, states))
    couplings = coupling * random.normal(size=(sites - 1, states, states))
    space = {f"x{site}": _choices(states) for site in range(sites)}

    def energy(params: Params) -> float:
        state = np.array([_index(params[name]) for name in space])
        links = couplings[range(sites - 1), state[:-1], state[1:]]
        return float(fields[range(sites), state].sum() + links.sum())

    lowest = fields[0]  # for each state of the last site so far
    for site in range(1, sites):
        lowest = fields[site] + np.min(lowest[:, None] + couplings[site - 1], axis=0)
    return _exact(space, energy, float(lowest.min()), budget)


class Grid:
    """A table of `simple-hpo-bench`, with each metric as its mean over the training runs."""

    def __init__(self, suite: str, dataset: str) -> None:
        import hpo_benchmarks

        bench = getattr(hpo_benchmarks, suite)(dataset)
        ((metric, direction),) = bench.directions.items()
        # The package offers one random training run at a time, which would hide the optimum.
        rows = bench._dataset
        self._rows = {key: number for number, key in enumerate(rows)}
        means = np.array([np.mean(row[metric]) for row in rows.values()])
        self.losses = means if direction == "minimize" else -means
        self.log_times = np.log([np.mean(row["train_time"]) for row in rows.values()])
        self.space = {
            name: _choices(len(own)) if isinstance(own[0], str) else jbo.Integer(0, len(own) - 1)
            for name, own in bench.search_space.items()
        }

    def row(self, params: Params) -> int:
        return self._rows["".join(str(params[name]).removeprefix("c") for name in self.space)]


@functools.cache
def grid(suite: str, dataset: str) -> Grid:
    return Grid(suite, dataset)


def tabulated(suite: str, dataset: str, budget: int) -> Task:
    table = grid(suite, dataset)
    lowest = table.losses.min()
    return _exact(table.space, lambda params: table.losses[table.row(params)], lowest, budget)


def within_time(suite: str, dataset: str, budget: int) -> Task:
    """Only the quickest quarter of the settings is feasible."""
    table = grid(suite, dataset)
    excess = table.log_times - np.quantile(table.log_times, 0.25)
    regrets = np.where(excess <= 0, table.losses - table.losses[excess <= 0].min(), np.inf)

    def outputs(params: Params, _: Any) -> np.ndarray:
        row = table.row(params)
        return np.array([table.losses[row], excess[row]])

    return Task(table.space, outputs, lambda p: regrets[table.row(p)], budget, constraints=1)
