"""Every problem of the corpus, by family and by part."""

import functools
import inspect
import itertools
import random
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from jbo_benchmarks.corpus import boxes, fronts, sources, spaces, textbook
from jbo_benchmarks.corpus.landscapes import Origin
from jbo_benchmarks.families import constrained as pymoo_constrained
from jbo_benchmarks.families import fronts as pymoo_fronts
from jbo_benchmarks.families.task import Task

PARTS = "tuning", "reported"
_ALL_KINDS = "smooth", "ill-conditioned", "kinks", "basins"
_BBOB_DIMS = 2, 3, 4, 6, 8
_SHORT_BUDGETS = 20, 30, 40, 50


class Problem(NamedTuple):
    name: str
    family: str
    make: partial[Task]
    sources: tuple[str, ...]  # the functions or the data sets that it is built from
    is_real: bool

    @property
    def budget(self) -> int:
        """It is read from the arguments, as making the task may load a table."""
        return inspect.signature(self.make.func).bind(*self.make.args).arguments["budget"]

    @property
    def is_conditional(self) -> bool:
        return self.make.func is spaces.model_selection


class _Recipe(NamedTuple):
    make: partial[Task]
    sources: tuple[str, ...]
    is_real: bool


def _source_of(origin: Origin) -> str:
    return origin.name.partition("_")[2] if origin.suite == "hpob" else origin.name


def _from(builder: Callable[..., Task], origin: Any, *arguments: Any, **options: Any) -> _Recipe:
    """`origin` is one, or a tuple of several."""
    origins = (origin,) if isinstance(origin, Origin) else origin
    is_real = origins[0].suite not in ("bbob", "textbook")
    make = partial(builder, origin, *arguments, **options)
    return _Recipe(make, tuple(map(_source_of, origins)), is_real)


class _Draws:
    """The material of one family in one part. The part to tune on gets three times as much."""

    def __init__(self, family: str, part: str) -> None:
        self.is_reported = part == "reported"
        # Python promises the same sequence from `random()` in every version.
        self._random = random.Random(f"{family}, {part}")
        self._instances = itertools.count(1)

    def pick(self, options: Sequence[Any]) -> Any:
        return options[int(self._random.random() * len(options))]

    def times(self, reported: int) -> range:
        return range(reported if self.is_reported else 3 * reported)

    def functions(
        self, reported: int, *kinds: str, dims: Sequence[int] = _BBOB_DIMS
    ) -> Iterator[Origin]:
        """They take turns, each in a dimension that it has."""
        names = sources.functions(*kinds, is_reported=self.is_reported)
        suitable = [name for name in names if set(_dims_of(name)) & set(dims)]
        suitable.sort(key=lambda _: self._random.random())
        for _, name in zip(self.times(reported), itertools.cycle(suitable)):
            suite = "textbook" if name in textbook.FUNCTIONS else "bbob"
            dim = self.pick([one for one in _dims_of(name) if one in dims])
            yield Origin(suite, name, dim, next(self._instances))

    def budget(self, origin: Origin) -> int:
        """More dimensions get more evaluations."""
        return self.pick(_SHORT_BUDGETS if origin.dim <= 3 else (30, 40, 50, 50, 80, 100))

    def has(self, data_set: str) -> bool:
        return sources.is_reported_data(data_set) == self.is_reported

    def tables(self, suite: str) -> list[Origin]:
        names = {
            "lab": sources.LABORATORIES,
            "lcbench": sources.LCBENCH,
            "hpob": [f"{space}_{task}" for space, own in sources.HPOB.items() for task in own],
        }
        origins = (Origin(suite, name) for name in names[suite])
        return [origin for origin in origins if self.has(_source_of(origin))]

    def grids(self, builder: Callable[..., Task], *suites: str) -> Iterator[_Recipe]:
        for suite in suites:
            for name in filter(self.has, sources.GRIDS[suite]):
                yield _Recipe(partial(builder, suite, name, self.pick((30, 40, 50))), (name,), True)


def _dims_of(function: str) -> Sequence[int]:
    return textbook.FUNCTIONS[function].dims if function in textbook.FUNCTIONS else _BBOB_DIMS


def _plain(kind: str, draws: _Draws) -> Iterator[_Recipe]:
    for origin in draws.functions(18, kind):
        yield _from(boxes.plain, origin, draws.budget(origin))


def _idle(draws: _Draws) -> Iterator[_Recipe]:
    for origin in [*draws.functions(13, *_ALL_KINDS, dims=(2, 3, 4, 6)), *draws.tables("lab")]:
        dim = draws.pick((12, 16, 24, 32))
        is_rotated = draws.pick((False, False, False, True))
        yield _from(boxes.embedded, origin, draws.pick((40, 50, 60)), dim, is_rotated)


def _noise(draws: _Draws) -> Iterator[_Recipe]:
    functions = draws.functions(11, *_ALL_KINDS, dims=(2, 3, 4, 6))
    for origin in [*functions, *draws.tables("lab"), *draws.tables("lcbench")]:
        kind = f"normal {draws.pick((0.02, 0.05, 0.1, 0.3))}"
        is_declared = draws.pick((False, False, True))
        yield _from(boxes.noisy, origin, draws.pick((30, 40, 50, 50, 80)), kind, is_declared)


def _outliers(draws: _Draws) -> Iterator[_Recipe]:
    kinds = itertools.cycle(
        ("multiplied 0.2", "low 0.04", "student 0.05", "high 0.15", "multiplied 0.7", "either 0.1")
    )
    for origin in [*draws.functions(14, *_ALL_KINDS, dims=(2, 3, 4, 6)), *draws.tables("lab")]:
        yield _from(boxes.noisy, origin, draws.pick((30, 40, 50, 50, 80)), next(kinds))


def _constraints(draws: _Draws) -> Iterator[_Recipe]:
    for origin in draws.functions(5, *_ALL_KINDS):
        yield _from(boxes.constrained, origin, draws.pick((30, 40, 50)), draws.pick((2, 2, 4)))
    for origin in [*draws.functions(4, *_ALL_KINDS), *draws.tables("lab")]:
        yield _from(boxes.failing, origin, draws.pick((30, 40, 50)))
    yield from draws.grids(spaces.within_time, "HPOBench")
    tuned, reported = ("g6", "g8", "g9", "cantilevered_beam"), ("g24", "pressure_vessel")
    for name in reported if draws.is_reported else tuned:
        for budget in (30, 50):
            yield _Recipe(partial(pymoo_constrained.constrained, name, budget), (name,), False)


def _objectives(draws: _Draws) -> Iterator[_Recipe]:
    for dim in (2, 4):
        origins = list(draws.functions(8, "smooth", "kinks", "basins", dims=(dim,)))
        for pair in zip(origins[::2], origins[1::2], strict=True):
            yield _from(fronts.paired, pair, draws.pick((30, 40, 50)))
    yield from draws.grids(fronts.loss_and_time, "HPOBench")
    named = ("kursawe", "poloni") if draws.is_reported else ("branin-currin", "vehicle safety")
    for name, budget in itertools.product(named, (30, 50)):
        yield _Recipe(partial(fronts.named, name, budget), (name,), False)
    tuned = [("zdt1", 2), ("zdt2", 2), ("zdt6", 2), ("wfg5", 2), ("dtlz2", 3), ("dtlz7", 3)]
    for name, count in [("zdt3", 2), ("wfg4", 2)] if draws.is_reported else tuned:
        for dim, budget in ((6, 30), (6, 50)) if name.startswith("wfg") else ((4, 30), (6, 50)):
            yield _Recipe(partial(pymoo_fronts.front, name, budget, count, dim), (name,), False)


def _mixed(draws: _Draws) -> Iterator[_Recipe]:
    for origin in draws.functions(9, *_ALL_KINDS, dims=(3, 4, 6)):
        kinds = draws.pick(("rc", "rri", "ric"))
        levels = draws.pick((9, 17) if kinds == "rri" else (3, 4))
        yield _from(spaces.gridded, origin, draws.pick((30, 40, 50)), kinds, levels)
    yield from draws.grids(spaces.tabulated, "HPOBench", "HPOLib")
    # These spaces have 16 settings or more, which leaves no room for a second model.
    large = "5906", "5971", "6767"
    small = [origin for origin in draws.tables("hpob") if not origin.name.startswith(large)]
    for _, own in itertools.groupby(sorted(small, key=_source_of), _source_of):
        if len(models := tuple(own)[:2]) == 2:
            yield _from(spaces.model_selection, models, draws.pick((30, 40, 50)))


def _categories(draws: _Draws) -> Iterator[_Recipe]:
    for origin in draws.functions(6, *_ALL_KINDS, dims=(4, 6)):
        yield _from(spaces.gridded, origin, draws.pick((30, 40, 50)), "c", 5)
    yield from draws.grids(spaces.tabulated, "NASBench201")
    slices: list[tuple[str, dict[str, int]]]
    if draws.is_reported:
        slices = [("SuzukiMiyaura", {"reactant_1_smiles": index}) for index in range(7)]
        slices += [("SuzukiMiyaura", {})] * 2
    else:
        slices = [("DreherDoyle", {"aryl halide": index}) for index in range(15)]
        slices += [("DreherDoyle", {"ligand": index}) for index in range(4)]
        slices += [("DreherDoyle", {})] * 3 + [("HOIP", {})] * 3
        for instance in range(14):
            sites, states = draws.pick(((6, 5), (8, 4), (16, 2)))
            coupling = draws.pick((0.2, 0.5, 1.0))
            make = partial(
                spaces.potts_chain, sites, states, coupling, instance, draws.pick((30, 50))
            )
            yield _Recipe(make, ("potts chain",), False)
    for (name, fixed), budget in zip(slices, itertools.cycle((20, 30, 40))):
        yield _Recipe(partial(spaces.screen, name, budget, **fixed), (name,), True)


def _parallel(draws: _Draws) -> Iterator[_Recipe]:
    schedules = itertools.cycle(({"batch": 4}, {"workers": 4}, {"batch": 12}))
    for origin in [*draws.functions(12, *_ALL_KINDS), *draws.tables("lab")]:
        yield _from(boxes.plain, origin, draws.pick((36, 48)), **next(schedules))
    for origin in draws.tables("lcbench"):
        yield _from(boxes.plain, origin, draws.pick((36, 48)), **next(schedules))


def _long(draws: _Draws) -> Iterator[_Recipe]:
    budgets = itertools.cycle((150, 150, 200, 150, 300, 150, 200, 150, 150, 500))
    for origin in draws.functions(10, "ill-conditioned", "kinks", "basins"):
        yield _from(boxes.plain, origin, next(budgets))


def _model_tuning(draws: _Draws) -> Iterator[_Recipe]:
    for origin in [*draws.tables("hpob"), *draws.tables("lcbench")]:
        yield _from(spaces.tuning, origin, draws.pick(_SHORT_BUDGETS))


def _laboratory(draws: _Draws) -> Iterator[_Recipe]:
    for origin, budget in itertools.product(draws.tables("lab"), (20, 25, 30)):
        yield _from(boxes.plain, origin, budget)


def _wide(draws: _Draws) -> Iterator[_Recipe]:
    kinds = itertools.cycle(((True, 0.0), (False, 0.05), (False, 0.0), (True, 0.05)))
    for origin in draws.functions(16, *_ALL_KINDS, dims=(2, 3, 4, 6)):
        yield _from(boxes.wide, origin, 100, 80, *next(kinds))


def _rugged(draws: _Draws) -> Iterator[_Recipe]:
    for origin in draws.functions(18, "basins", dims=(2, 3, 4)):
        yield _from(boxes.plain, origin, 100, batch=4)


FAMILIES: dict[str, Callable[[_Draws], Iterator[_Recipe]]] = {
    **{kind: partial(_plain, kind) for kind in _ALL_KINDS},
    "idle": _idle,
    "noise": _noise,
    "outliers": _outliers,
    "constraints": _constraints,
    "objectives": _objectives,
    "mixed": _mixed,
    "categories": _categories,
    "parallel": _parallel,
    "long": _long,
    "models": _model_tuning,
    "laboratory": _laboratory,
}
# These are for MamBO and for MABO, and are no part of the default's score.
_SPECIAL_FAMILIES = {"wide": _wide, "rugged": _rugged}


def _words(value: Any) -> str:
    if isinstance(value, Origin):
        return f"{value.name} d={value.dim} #{value.instance}" if value.dim else value.name
    return " & ".join(map(_words, value)) if isinstance(value, tuple) else str(value)


def _name(family: str, make: partial[Task]) -> str:
    options = (f"{name}={value}" for name, value in make.keywords.items())
    return f"{family}: {make.func.__name__}({', '.join([*map(_words, make.args), *options])})"


@functools.cache
def problems(family: str, part: str) -> list[Problem]:
    """They are in a fixed random order, so the first few are a fair sample."""
    draws = _Draws(family, part)
    recipes = list((FAMILIES | _SPECIAL_FAMILIES)[family](draws))
    recipes.sort(key=lambda _: draws.pick(range(10**9)))
    if draws.is_reported:
        recipes = [
            one for one in recipes if sources.SEEN_UNDER_ANOTHER_NAME.isdisjoint(one.sources)
        ]
    return [Problem(_name(family, one.make), family, *one) for one in recipes]
