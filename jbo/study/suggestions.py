"""From an algorithm's proposals to points that are new, feasible, and as the user wished."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jbo.acquisition.steering import CHOICES
from jbo.spaces.encoding import Codes, Point
from jbo.spaces.sampling import SpaceExhausted, alternatives
from jbo.study.planner import Plan, Planner, Situation
from jbo.study.trial import Trial, placed

_PROPOSALS = 16  # of an algorithm that cannot be steered, until one meets untraced constraints
_GOOD = 4  # trials that lead the way back inside those, or to promising rows


class Wish(NamedTuple):
    """What a point is to be like."""

    fixed: Codes
    may_repeat: bool = False  # if no new point has those values


def suggest(
    planner: Planner,
    plan: Plan | None,
    trials: Sequence[Trial],
    wishes: Sequence[Wish],
    most_pending: int = 0,
) -> tuple[list[Point], Plan | None]:
    """A point for each wish, for as long as there is one."""
    trials, points, is_noisy = placed(trials), [], planner.domain.noisy
    waiting = [trial._point for trial in trials if trial.status == "pending"]
    taken = {trial._point for trial in trials}
    if is_noisy:  # another process's state may have handed out the same design
        taken = set(waiting if planner.algorithm.supports.steering else ())
    most_pending = max(most_pending, len(waiting) + len(wishes) - 1)
    for count, (fixed, may_repeat) in enumerate(wishes, len(trials)):
        point: Point | None = tuple(fixed.values())
        if len(fixed) < len(planner.space.axes):
            situation = Situation(trials, count, waiting, most_pending)
            point, plan = (_chosen_row if planner.space.candidates else _chosen)(
                planner, plan, situation, fixed, taken
            )
        if point is None and (may_repeat or (is_noisy and taken)):
            point = planner.random_point(count, fixed)
        if point is None:
            break
        points.append(point)
        waiting.append(point)
        taken.update(() if is_noisy else [point])
    if not points:
        where = f" with {planner.space.stored(wishes[0].fixed)}" * bool(wishes[0].fixed)
        raise SpaceExhausted(
            f"The space is exhausted: no feasible point{where} is left after {len(trials)} "
            "trials. If a point is worth evaluating again, pass noisy=True."
        )
    return points, plan


def _chosen(
    planner: Planner, plan: Plan | None, situation: Situation, fixed: Codes, taken: set[Point]
) -> tuple[Point | None, Plan]:
    """The algorithm's point or, where that will not do, a random one."""
    space, can_steer = planner.space, planner.algorithm.supports.steering
    for _ in range(_PROPOSALS if space.untraced and not can_steer else 1):
        if can_steer and fixed:
            x, plan = planner.steer(plan, situation, fixed)
        else:
            x, plan = planner.propose(plan, situation)
        if x is None:
            return None, plan
        point = space.decode(x, fixed) if np.isfinite(x).all() else None
        if point and space.allows(point, fixed):
            if point in taken:
                break
            return point, plan._replace(handed=np.vstack([plan.handed, x]))
    assert plan is not None
    other = None
    if point and can_steer and (space.untraced or not space.allows(point, fixed)):
        other = _instead(planner, plan, situation, fixed, taken, point)
    return other or planner.random_point(situation.count, fixed, taken), plan


def _instead(
    planner: Planner,
    plan: Plan,
    situation: Situation,
    fixed: Codes,
    taken: set[Point],
    refused: Point,
) -> Point | None:
    """The algorithm's choice among feasible points. The plan stays: it has had its turn."""
    if not (good := planner.best_points(situation.trials, _GOOD)):
        return None
    found = alternatives(planner.space, refused, good, planner.seed + situation.count, fixed)
    if not (points := [point for point in found if point not in taken]):
        return None
    among = np.array(list(map(planner.space.encode, points)))
    is_it = np.all(np.abs(among - planner.steer(plan, situation, fixed, among)[0]) < 1e-12, axis=1)
    return points[is_it.argmax()] if is_it.any() else None  # or it is still in its design


def _chosen_row(
    planner: Planner, plan: Plan | None, situation: Situation, fixed: Codes, taken: set[Point]
) -> tuple[Point | None, Plan | None]:
    """The best of a shortlist of candidates, and then the best of that one's neighbours.

    A design's point, or that of an algorithm which cannot be steered, gives way to its nearest row.
    """
    space, table = planner.space, planner.space.rows
    if not len(free := table.unused(taken, fixed)):
        return None, plan
    if not planner.algorithm.supports.steering:
        x, plan = planner.propose(plan, situation)
        return None if x is None else table.point(table.nearest(free, x)[0]), plan
    rows = free
    if len(free) > CHOICES:
        random = np.random.default_rng([planner.seed, situation.count])
        good = map(space.encode, planner.best_points(situation.trials, _GOOD))
        near = [table.nearest(free, centre, CHOICES // (2 * _GOOD)) for centre in good]
        rows = np.concatenate([*near, random.choice(free, CHOICES)])[:CHOICES]
    x, after = planner.steer(plan, situation, fixed, among := table.encoded(rows))
    if len(free) > CHOICES and np.all(np.abs(among - x) < 1e-12, axis=1).any():
        among = table.encoded(table.nearest(free, x, CHOICES))
        x, after = planner.steer(plan, situation, fixed, among)
    return table.point(table.nearest(free, x)[0]), after
