"""Working out a study's summary. `summary_text.py` puts it into words."""

import dataclasses
import html
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jbo import _html
from jbo.spaces.axes import Interval
from jbo.spaces.row_structure import RowStructure
from jbo.spaces.space import Space
from jbo.study import display, outlook, results, summary_text
from jbo.study.importance import importance
from jbo.study.outputs import Output, output_of
from jbo.study.predictions import Predictor
from jbo.study.settings import Settings
from jbo.study.tracker import Tracker
from jbo.study.trial import Trial, finished, placed
from jbo.study.validation import LeftOut, Z, suspects

_FEWEST, _ENOUGH = 8, 20  # results: two for each parameter are needed, within these limits
_NOISE_SHARE = 0.5  # of the error in trials that were left out, which may be noise
_AT_BOUND = 0.01  # of a range
_LEAST_IMPORTANCE = 0.005  # a parameter that matters less may be at a bound by chance


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Summary:
    """A report on a study, as `Study.summary` returns it.

    Print it to read the report in plain words, or use the attributes for its numbers. If there are
    too few results to fit a model, or all are equal, the attributes from `prediction` onwards are
    None or empty.

    Attributes:
        output: the name of the objective that is summarised.
        count: the number of complete results.
        needed: the number of complete results that the summary needs before it fits a model.
        best: the best trial. With several objectives, it is the trial on the Pareto front that is
            best in this objective.
        front_size: with several objectives, the number of trials on the Pareto front.
        prediction, interval: the model's estimate of the true value at the best trial, and its 95 %
            interval.
        explained: the share of the variance that the model explains in leave-one-out
            cross-validation.
        error: the median absolute error of the leave-one-out predictions.
        coverage: the share of the left-out trials that lay within their 95 % prediction intervals.
        widening: the factor by which to multiply the standard deviation from `Study.predict`, so
            that 95 % intervals can be expected to cover 95 % of new results. `interval` has already
            been widened by at least this factor.
        noise: the standard deviation of the observation noise at the best trial.
        importance: the result of `Study.importance`, with the most important parameter first.
        suspects: the trials whose results look like wrong readings. It maps the number of each to
            the value that the other trials predict for it.
        at_bounds: the parameters that matter and lie at a bound in the best trial. It maps the name
            of each to "low" or "high".
        chance_of_gain: the estimated probability that `further_trials` more trials will improve on
            the best value by `worthwhile_gain`. It is None with several objectives, with an
            `Objective` that combines outputs, or with a `Fidelity`.
        worthwhile_gain: the improvement that `chance_of_gain` refers to. It is 5 % of the gap
            between a typical early result and the best one.
        further_trials: the number of trials that `chance_of_gain` refers to. It is half of `count`,
            and at least 10.
    """

    output: str
    count: int
    needed: int
    best: Trial | None
    front_size: int | None = None
    prediction: float | None = None
    interval: tuple[float, float] | None = None
    explained: float | None = None
    error: float | None = None
    coverage: float | None = None
    widening: float | None = None
    noise: float | None = None
    importance: dict[str, float] = dataclasses.field(default_factory=dict)
    suspects: dict[int, float] = dataclasses.field(default_factory=dict)
    at_bounds: dict[str, str] = dataclasses.field(default_factory=dict)
    chance_of_gain: float | None = None
    worthwhile_gain: float | None = None
    further_trials: int | None = None
    _title: str = ""
    _measured: dict[int, float] = dataclasses.field(default_factory=dict)  # by a trial's number
    _followers: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    _target: float | None = None
    _signs: outlook.Signs | None = None

    def __repr__(self) -> str:
        return summary_text.plain(self._title, summary_text.paragraphs(self))

    def _repr_html_(self) -> str:
        rows = (
            f'<tr><th style="text-align:left">{heading}</th>'
            f'<td style="text-align:left">{html.escape(text)}</td></tr>'
            for heading, text in summary_text.paragraphs(self).items()
        )
        return _html.framed(html.escape(self._title), "".join(rows))


def summarise(tracker: Tracker, fit: Callable[[], Predictor], output: Any) -> Summary:
    """`fit` gives the predictor of the finished trials, and is called only if there are enough."""
    trials, (description, space, _) = tracker.read(), tracker.settings
    chosen = output_of(description, output)
    if chosen.column >= description.outputs:
        raise ValueError(f"A summary is about an objective, and {output!r} is only limited.")
    done = finished(placed(trials))
    measured = {t.number: _value(t, chosen) for t in done if t.status == "complete"}
    followers = RowStructure(space).groups if space.candidates else {}
    parameters = len(followers) or sum(axis.width > 0 for axis in space.axes.values())
    goals = description.goals
    summary = Summary(
        output=chosen.name,
        count=len(measured),
        needed=min(max(_FEWEST, 2 * parameters), _ENOUGH),
        **_best(tracker, chosen),
        _title=display.summary(trials, tracker.store.database.path),
        _measured=measured,
        _followers=followers,
        _target=goals.targets.get(chosen.name) if goals else None,
    )
    if summary.count < summary.needed or len(set(measured.values())) < 2:
        return summary
    predictor = fit()
    if len(finished(placed(tracker.trials))) != len(done):  # another process has just told one
        return summarise(tracker, fit, output)
    y = np.reshape(predictor.data.y, (predictor.data.capacity, -1))[: len(done), chosen.column]
    rows = np.flatnonzero(np.isfinite(y) & [trial.status == "complete" for trial in done])
    left_out = LeftOut.of(predictor, chosen.column, rows)
    summary = _with_validation(summary, predictor, chosen, done, left_out)
    shares = importance(predictor, space, chosen.column)
    shares = dict(sorted(shares.items(), key=lambda pair: -pair[1]))
    summary = dataclasses.replace(summary, importance=shares)
    if summary.best is None:
        return summary
    summary = _with_prediction(summary, summary.best, predictor, chosen, space, left_out)
    if description.outputs > 1 or description.combination == "custom" or space.fidelity:
        return summary
    return _with_outlook(summary, predictor, tracker.settings, done, max(parameters, 1))


def _value(trial: Trial, output: Output) -> float:
    return float(np.ravel(trial.value)[output.column])


def _best(tracker: Tracker, output: Output) -> dict[str, Any]:
    if tracker.settings.description.combination != "pareto":
        return {"best": results.best(tracker)}
    front, sign = results.pareto(tracker), tracker.settings.signs[output.column]

    def loss(trial: Trial) -> float:
        assert trial._record.outcome is not None
        return sign * trial._record.outcome.values[output.column]

    return {"best": min(front, key=loss, default=None), "front_size": len(front)}


def _in_units(on_scale: Any, predictor: Predictor, output: Output) -> np.ndarray:
    """From numbers of one output on the predictor's scale."""
    values = np.zeros((np.size(on_scale), len(predictor.signs)))
    values[:, output.column] = on_scale
    losses, zeros = predictor.scale.back(values, np.zeros_like(values))
    return output.moments(losses * predictor.signs, zeros)[0]


def _with_validation(
    summary: Summary, predictor: Predictor, output: Output, done: Sequence[Trial], left_out: LeftOut
) -> Summary:
    wrong = suspects(predictor, output.column, left_out)
    for row in set(np.flatnonzero([t.status == "complete" for t in done])) - set(left_out.rows):
        # It is so extreme that the predictor has taken it for a penalty.
        mean, _ = predictor.on_scale(np.asarray(predictor.data.x)[row : row + 1])
        wrong[row] = np.ravel(mean)[output.column]
    values, means = (_in_units(one, predictor, output) for one in (left_out.values, left_out.means))
    return dataclasses.replace(
        summary,
        explained=left_out.explained,
        error=float(np.median(np.abs(values - means))),
        coverage=left_out.coverage,
        widening=left_out.widening,
        suspects={
            done[row].number: _in_units(mean, predictor, output).item()
            for row, mean in wrong.items()
        },
    )


def _with_prediction(
    summary: Summary,
    best: Trial,
    predictor: Predictor,
    output: Output,
    space: Space,
    left_out: LeftOut,
) -> Summary:
    x = space.place(best._point)[None]
    mean, std = (np.ravel(part)[output.column] for part in predictor.on_scale(x))
    # A model may take noise for detail, and then trusts a reading fully. Its errors nearby do not.
    nearby = left_out.error_near(np.asarray(predictor.data.x), x[0])
    margin = Z * max(left_out.widening * std, _NOISE_SHARE * nearby)
    prediction, *ends = _in_units([mean, mean - margin, mean + margin], predictor, output).tolist()
    noise = np.ravel(predictor.noise_at(x))[output.column].item() if predictor.has_noise else None
    bounds = _bounds_reached(best, space)
    matter = [name for name in bounds if summary.importance[name] >= _LEAST_IMPORTANCE]
    return dataclasses.replace(
        summary,
        prediction=prediction,
        interval=(min(ends), max(ends)),
        noise=noise,
        at_bounds={name: bounds[name] for name in matter},
    )


def _bounds_reached(best: Trial, space: Space) -> dict[str, str]:
    """An ingredient that was left out, and the top of a fidelity, are at theirs by design."""
    reached = {}
    for (name, axis), code in zip(space.axes.items(), best._point, strict=True):
        is_range = isinstance(axis, Interval) and axis.width and axis.levels != 2
        is_absent = code is None or (code == 0 and name in space.counted)
        if not is_range or is_absent or name == space.fidelity:
            continue
        low, high = (axis.encode(axis.decode(np.array([end])))[0] for end in (0.0, 1.0))
        share = (axis.encode(code)[0] - low) / (high - low)
        if min(share, 1 - share) <= _AT_BOUND:
            reached[name] = "low" if share < 0.5 else "high"
    return reached


def _with_outlook(
    summary: Summary,
    predictor: Predictor,
    settings: Settings,
    done: Sequence[Trial],
    parameters: int,
) -> Summary:
    assert summary.best is not None and summary.widening is not None
    space, signs = settings.space, settings.signs

    def losses_at(points: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """The means and deviations [n, size], with a distance for an objective with a target."""
        x = np.array(list(map(space.encode, points)))
        mean, std = (part.reshape(len(x), -1) for part in predictor(x))
        return np.where(settings.targeted or False, np.abs(mean), mean * signs), std

    # Fitted values, as under noise the lowest of the measured ones is lucky.
    losses = losses_at([trial._point for trial in done if trial._is_contender])[0][:, 0]
    best = losses_at([summary.best._point])[0][0, 0]
    if len(losses) < 2 or not (gain := outlook.worthwhile_gain(losses, best)) > 0:
        return summary
    changes: Any = {
        "worthwhile_gain": gain,
        "further_trials": outlook.further_trials(summary.count),
    }
    points = outlook.candidates(space, summary.best._point, {trial._point for trial in done})
    if not points or (settings.targeted and best <= gain):  # there is no room for such a gain
        return dataclasses.replace(summary, **changes, chance_of_gain=0.0)
    mean, std = losses_at(points)
    gaps = (best - gain - mean[:, 0]) / (summary.widening * std[:, 0])
    # A gain counts only where the limits hold too.
    gaps = np.column_stack([gaps, -mean[:, 1:] / std[:, 1:]]).min(axis=1)
    signs_found = outlook.signs_of(losses, best, gain, gaps, parameters)
    return dataclasses.replace(
        summary, **changes, chance_of_gain=signs_found.chance, _signs=signs_found
    )
