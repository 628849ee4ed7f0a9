"""The search space that an Optuna study's trials reveal, conditions included."""

from collections.abc import Mapping, Sequence
from typing import Any

from optuna.distributions import CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from jbo.spaces.parameters import Categorical, Integer, Real, When

_MOST_LEVELS = 64  # of an integer that others depend on


def parameter_of(distribution: Any, when: When = None) -> Any:
    """None for one that is fixed, or past jbo's limits. Categories go by their index."""
    if distribution.single():
        return None
    try:
        if isinstance(distribution, CategoricalDistribution):
            return Categorical(range(len(distribution.choices)), when=when)
        kind: Any = Integer if isinstance(distribution, IntDistribution) else Real
        options = {"log": distribution.log, "step": distribution.step, "when": when}
        return kind(distribution.low, distribution.high, **options)
    except ValueError:
        return None


def witnesses(trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    """Those that got as far as asking for all their parameters."""
    return [t for t in trials if t.state == TrialState.COMPLETE or t.intermediate_values]


def _levels(distribution: Any) -> range:
    """The codes of one that can be a parent."""
    if isinstance(distribution, CategoricalDistribution):
        return range(len(distribution.choices))
    if isinstance(distribution, IntDistribution):
        levels = range(distribution.low, distribution.high + 1, distribution.step)
        return levels if len(levels) <= _MOST_LEVELS else range(0)
    return range(0)


def _condition(name: str, parent: str, distribution: Any, trials: Sequence[FrozenTrial]) -> When:
    """The parent's values under which the trials have it, if those tell all the trials apart."""
    seen: dict[bool, set[Any]] = {True: set(), False: set()}
    for trial in trials:
        if parent in trial.params:
            seen[name in trial.params].add(int(distribution.to_internal_repr(trial.params[parent])))
        elif name in trial.params:
            return None
    if seen[True] & seen[False] or not seen[False]:
        return None
    codes = [code for code in _levels(distribution) if code in seen[True]]
    return {parent: codes} if codes else None


def conditions_in(trials: Sequence[FrozenTrial], latest: Mapping[str, Any]) -> dict[str, When]:
    """For each parameter that can be modelled, what it depends on; None if on nothing.

    One is left out if no single category or small integer decides whether a trial has it.
    """
    trials = list({_shape(trial, latest): trial for trial in witnesses(trials)}.values())
    counts = {name: sum(name in trial.params for trial in trials) for name in latest}
    found: dict[str, When] = {}
    for name in sorted(filter(counts.get, latest), key=lambda name: (-counts[name], name)):
        if parameter_of(latest[name]) is None:
            continue
        if counts[name] == len(trials):
            found[name] = None
            continue
        # The fewer values a parent has, the less likely it is to fit by chance.
        for parent in sorted(found, key=lambda parent: len(_levels(latest[parent]))):
            try:
                when = _levels(latest[parent]) and _condition(name, parent, latest[parent], trials)
            except ValueError:  # a choice that is gone
                continue
            if when:
                found[name] = when
                break
    return dict(sorted(found.items()))


def _shape(trial: FrozenTrial, latest: Mapping[str, Any]) -> Any:
    """All that its conditions can depend on."""
    return tuple((n, repr(v) if _levels(latest[n]) else None) for n, v in trial.params.items())
