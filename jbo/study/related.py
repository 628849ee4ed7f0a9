"""Earlier studies: what is kept of them, and their fit in this study's unit cube."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jbo._compat import enable_x64
from jbo.compiled import programs
from jbo.compiled.result import Result
from jbo.models.data import on_host
from jbo.models.gp import suited
from jbo.models.related import MOST_TASKS, Tasks, fit_tasks
from jbo.models.warping import WarpedGP
from jbo.spaces.choices import restored
from jbo.spaces.space import Space
from jbo.storage.description import Task

_FEWEST, _MOST = 3, 128  # trials of one study


def _evaluations(place: int, earlier: Any) -> list[tuple[Any, float]]:
    """Parameters and losses, of a `Result` or of a study."""
    if isinstance(earlier, Result):
        if np.ndim(earlier.success) or len(earlier.xs) != len(earlier.ys):
            raise ValueError(f"related[{place}] must be one run, with all its points.")
        signs, trials = np.ravel(earlier.directions), earlier.trials
        ys = np.reshape(earlier.ys, (len(earlier.ys), -1))
        pairs = [(x, y) for x, y in zip(earlier.xs, ys, strict=True) if np.all(y[1:] <= 0)]
    elif hasattr(earlier, "_tracker"):
        trials, settings = earlier.trials, earlier._tracker.settings
        signs = settings.signs[: settings.description.outputs]
    else:
        raise TypeError(f"related[{place}] must be a Study or a Result, not {earlier!r}.")
    if len(signs) != 1:
        raise ValueError(f"related[{place}] has {len(signs)} objectives. It must have one.")
    if trials is not None:
        pairs = [(t.params, t.value) for t in trials if t._is_contender]
    return [(params, float(signs[0] * np.ravel(value)[0])) for params, value in pairs]


def tasks_of(related: Any, space: Space) -> list[Task] | None:
    """Of a long study, the best trials and an even spread of the others."""
    if not isinstance(related, list | tuple):
        raise TypeError("related must be a list of studies, such as related=[earlier].")
    if len(related) > MOST_TASKS:
        raise ValueError(f"related takes at most {MOST_TASKS} studies, not {len(related)}.")
    tasks = []
    for place, earlier in enumerate(related):
        task, fault = [], ""
        for params, loss in _evaluations(place, earlier):
            try:
                if math.isfinite(loss):
                    task.append((space.stored(space.point(_within(space, params))), loss))
            except (TypeError, ValueError) as error:
                fault = f" For one, {error}"
        if len(task) < _FEWEST:
            raise ValueError(
                f"related[{place}] has {len(task)} complete trials that fit this space, and needs "
                f"{_FEWEST}.{fault}"
            )
        task.sort(key=lambda row: row[1])
        best, rest = task[: _MOST // 4], task[_MOST // 4 :]
        tasks.append(best + rest[:: max(1, math.ceil(len(rest) / (_MOST - len(best))))])
    return tasks or None


def _within(space: Space, params: Any) -> Any:
    """Without the parameters that only the earlier study had."""
    return (
        {n: v for n, v in params.items() if n in space.axes} if isinstance(params, dict) else params
    )


def fitted(tasks: Sequence[Task], space: Space) -> Tasks | None:
    """A change of the space may have left a task too few trials."""
    datasets = []
    for task in tasks:
        x, results, count = np.zeros((_MOST, space.dim)), np.full((_MOST, 2, 1), math.nan), 0
        for stored, loss in task:
            with contextlib.suppress(TypeError, ValueError):
                params = _within(space, {name: restored(one) for name, one in stored.items()})
                x[count], results[count, 0] = space.encode(space.point(params)), loss
                count += 1
        if count >= _FEWEST:
            datasets.append(on_host(x, results, count))
    if not datasets:
        return None
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *datasets)
    with enable_x64():
        return jax.device_get(programs.call(fit_tasks, suited(WarpedGP(), space.domain()), stacked))
