"""A model of one output of a run or a study, and lines and planes through its best point."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jbo._compat import enable_x64
from jbo.acquisition.context import Context
from jbo.algorithms.bo import BO
from jbo.compiled import compiler
from jbo.compiled.result import Result
from jbo.plot.common import label, require_one_run
from jbo.spaces.axes import Choice
from jbo.spaces.space import Point, Space
from jbo.storage.records import Record
from jbo.study.planner import Planner
from jbo.study.predictions import Predictor
from jbo.study.study import Study

_SCORED_AT_ONCE = 128


def _scores(holder: Any, context: Context, x: Array) -> Array:
    return jax.lax.map(holder.acquisition(context), x[:, None], batch_size=_SCORED_AT_ONCE)


class Surface:
    def __init__(self, source: Result | Study, output: int, model: Any) -> None:
        if isinstance(source, Study):
            self.space, result = Space(source.space), source._as_result()
            model, self._noisy = model or source._planner.model, source._planner.domain.noisy
            errors = [t.standard_error for t in source.trials if t.status != "pending"]
        else:
            require_one_run(source)
            self.space, result, self._noisy, errors = Space(source.bounds), source, False, []
        if len(result.xs) != len(result.ys):
            raise ValueError("This plot needs every point. Run with keep_every=1.")
        ys = np.array(result.ys, float)
        ys = ys[:, None] if ys.ndim == 1 else ys
        if output not in range(ys.shape[1]):
            raise ValueError(f"output must be from 0 to {ys.shape[1] - 1}, not {output!r}.")
        if not len(rows := np.flatnonzero(np.isfinite(ys).all(axis=1))):
            raise ValueError("There is nothing to plot before an evaluation is complete.")
        self.points, self.y = [self.space.point(result.xs[row]) for row in rows], ys[rows, output]
        signs = np.append(result.directions, np.ones(ys.shape[1]))[output : output + 1]
        is_recommended = result.success and result.x is not None
        lowest = self.points[np.argmin(signs * self.y)]
        self.best = self.space.point(result.x) if is_recommended else lowest
        planner, trials = Planner(BO(), self.space, signs, 0, False), []
        for row, point, y in zip(rows, self.points, self.y, strict=True):
            known = errors[row] if errors else None
            error = None if known is None else [np.ravel(known)[output]]
            trials.append(planner.trial(Record(0, point, [y], error)))
        self.predictor, self._domain = Predictor(planner, trials, model), planner.domain

    @property
    def free(self) -> list[str]:
        return [name for name, axis in self.space.axes.items() if axis.width]

    def names(self, parameters: Any, most: int | None) -> list[str]:
        """Names as they are, and the dimensions of plain bounds by number too."""
        if parameters is None:
            if most is not None and len(self.free) > most:
                raise ValueError(f"Pass parameters=, one or two of {self.free}. Or plot slices.")
            parameters = self.free
        given = [parameters] if np.ndim(parameters) == 0 else list(parameters)
        names = [name if isinstance(name, str) else f"x{name}" for name in given]
        if not set(names) <= set(self.free) or not 0 < len(names) <= (most or len(names)):
            raise ValueError(f"parameters must be {most or 'some'} or fewer of {self.free}.")
        return names

    def ticks(self, name: str, count: int) -> np.ndarray:
        """The codes at which a parameter is shown."""
        axis: Any = self.space.axes[name]
        if isinstance(axis, Choice):
            return np.arange(axis.levels)
        return np.unique([axis.decode(x) for x in np.linspace(0, 1, count)[:, None]])

    def through_best(self, names: list[str], *codes: np.ndarray) -> np.ndarray:
        """Points of the unit cube, with the other parameters held at the best point."""
        best = dict(zip(self.space.axes, self.best, strict=True))
        rows = zip(*(np.ravel(own).tolist() for own in codes), strict=True)
        points = (tuple((best | dict(zip(names, row, strict=True))).values()) for row in rows)
        return np.array(list(map(self.space.encode, points)))

    def codes(self, name: str, points: list[Point]) -> np.ndarray:
        column = list(self.space.axes).index(name)
        return np.array([point[column] for point in points])

    def scores(self, acquisition: Any, x: np.ndarray) -> np.ndarray:
        with enable_x64():
            fitted: Any = {"posterior": self.predictor.posterior, "data": self.predictor.data}
            context = Context(
                key=jax.random.key(0), noisy=self._noisy, domain=self._domain, **fitted
            )
            # An algorithm holds any acquisition as a pytree, a plain function too.
            return np.array(compiler.jit(_scores)(BO(acquisition=acquisition), context, x))

    def describe(self, ax: Any, side: str, name: str) -> None:
        """Label the "x" or the "y" axis for a parameter."""
        parameter: Any = self.space.parameters[name]
        ax.set(**{f"{side}label": label(name)})
        if hasattr(parameter, "choices"):
            choices = list(map(label, parameter.choices))
            getattr(ax, f"set_{side}ticks")(range(len(choices)), choices)
            ax.set(**{f"{side}lim": (-0.5, len(choices) - 0.5)})
        elif parameter.log:
            ax.set(**{f"{side}scale": "log"})
