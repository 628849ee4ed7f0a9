"""Which problems are in each family. No setting is chosen on the reported ones."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from jbo_benchmarks.families import boxes, discrete, fronts
from jbo_benchmarks.families.constrained import constrained
from jbo_benchmarks.families.simulations import simulation
from jbo_benchmarks.families.task import Task

Tasks = dict[str, Callable[[], Task]]
_DEVELOPMENT, _REPORTED = 1, 11  # instances of BBOB


class Family(NamedTuple):
    """The slowest peers run only the first few of the reported problems."""

    development: Tasks
    reported: Tasks


def _noisy(instance: int, *cases: tuple[int, int, str]) -> Tasks:
    return {
        f"f{f}, d={d}, {kind}": partial(boxes.noisy, f, d, kind, instance) for f, d, kind in cases
    }


def _simulations(*cases: tuple[str, int]) -> Tasks:
    return {name: partial(simulation, name, budget) for name, budget in cases}


def _constrained(*cases: tuple[str, int], hidden: bool = False) -> Tasks:
    suffix = ", failing" if hidden else ""
    return {name + suffix: partial(constrained, name, budget, hidden) for name, budget in cases}


def _failing(instance: int, *cases: tuple[int, int]) -> Tasks:
    return {f"f{f}, d={d}, failing": partial(boxes.failing, f, d, instance) for f, d in cases}


def _tables(suite: str, *datasets: str) -> Tasks:
    return {f"{suite} {name}": partial(discrete.table, suite, name, 50) for name in datasets}


def _boxes(instance: int, *cases: tuple[int, int, int], **schedule: Any) -> Tasks:
    suffix = "".join(f", {name}={count}" for name, count in schedule.items())
    return {
        f"f{f}, d={d}, {budget}{suffix}": partial(boxes.plain, f, d, budget, instance, **schedule)
        for f, d, budget in cases
    }


def _fronts(*cases: tuple[str, int, int], noise: float = 0) -> Tasks:
    """A case is a name, and its objectives and dimensions."""
    suffix = f", noise {noise:.0%}" if noise else ""
    return {
        f"{name}, m={m}, d={d}{suffix}": partial(fronts.front, name, 50, m, d, noise)
        for name, m, d in cases
    }


FAMILIES = {
    "noise": Family(
        _noisy(
            _DEVELOPMENT,
            *[(1, 2, "additive 10%"), (2, 3, "additive 2%"), (15, 2, "additive 5%")],
            *[(22, 3, "additive 10%"), (14, 5, "additive 30%"), (13, 5, "additive 3%")],
            *[(8, 2, "gaussian severe"), (7, 5, "gaussian severe"), (10, 3, "gaussian moderate")],
            *[(1, 3, "uniform severe"), (17, 5, "uniform moderate")],
            *[(14, 2, "cauchy severe"), (21, 3, "cauchy severe"), (1, 5, "cauchy moderate")],
        )
        | _simulations(("PARAMESTI-1", 50), ("FIXEDSAN-1", 80), ("IRONORECONT-1", 50)),
        _noisy(
            _REPORTED,
            *[(14, 2, "gaussian severe"), (8, 3, "uniform moderate"), (7, 2, "uniform severe")],
            *[(17, 3, "cauchy severe"), (8, 5, "cauchy moderate"), (1, 5, "gaussian severe")],
            *[(21, 2, "additive 5%"), (1, 5, "additive 20%")],
        )
        | _simulations(("SSCONT-1", 50), ("DYNAMNEWS-1", 80)),
    ),
    "constraints": Family(
        _constrained(("g6", 40), ("g12", 50), ("g1", 80), ("g10", 80), ("g19", 80), ("g2", 80))
        | _constrained(("g11", 40), ("cantilevered_beam", 50))
        | _constrained(("g4", 60), ("g11", 40), ("cantilevered_beam", 50), hidden=True)
        | _failing(_DEVELOPMENT, (1, 3), (14, 2), (10, 5)),
        _constrained(("g8", 40), ("g24", 40), ("g4", 50), ("pressure_vessel", 50))
        | _constrained(("g9", 60), ("g7", 60))
        | _constrained(("g24", 40), ("pressure_vessel", 50), hidden=True)
        | _failing(_REPORTED, (8, 2), (13, 5)),
    ),
    "tuning": Family(
        _tables("HPOBench", "australian", "car", "segment")
        | _tables("HPOLib", "naval_propulsion", "protein_structure")
        | _tables("NASBench201", "cifar10")
        | {
            "pest control, 12": partial(discrete.pest_control, 12, 60),
            "spin glass, 8 × 4": partial(discrete.spin_glass, 8, 4, 60),
            "spin glass, 20 × 2": partial(discrete.spin_glass, 20, 2, 80),
            "f1, 2 + 3 × 8": partial(discrete.shuffled, 1, 2, 3, 8, 60),
            "f14, 3 + 1 × 30": partial(discrete.shuffled, 14, 3, 1, 30, 80),
            "f21, 2 + 2 × 4": partial(discrete.shuffled, 21, 2, 2, 4, 60),
        },
        _tables("HPOLib", "parkinsons_telemonitoring", "slice_localization")
        | _tables("HPOBench", "phoneme", "vehicle")
        | _tables("NASBench201", "cifar100", "imagenet")
        | {
            "svm": partial(discrete.model, "svm", 50),
            "boosting": partial(discrete.model, "boosting", 50),
            "pest control, 25": partial(discrete.pest_control, 25, 80),
            "f8, 3 + 2 × 6": partial(discrete.shuffled, 8, 3, 2, 6, 60),
        },
    ),
    "parallel": Family(
        _boxes(_DEVELOPMENT, (1, 5, 80), (9, 3, 60), (15, 3, 60), (22, 5, 80), batch=4)
        | _boxes(_DEVELOPMENT, (2, 3, 96), (7, 5, 96), (13, 5, 96), (18, 3, 96), batch=16)
        | _boxes(_DEVELOPMENT, (3, 2, 50), (6, 3, 60), (12, 5, 80), (21, 3, 60), workers=4),
        _boxes(_REPORTED, (8, 2, 48), (14, 5, 80), (21, 3, 60), batch=4)
        | _boxes(_REPORTED, (10, 3, 96), (17, 5, 96), (1, 5, 96), batch=16)
        | _boxes(_REPORTED, (7, 3, 60), (13, 2, 50), (20, 5, 80), workers=4),
    ),
    "long": Family(
        _boxes(_DEVELOPMENT, *[(f, 2, 200) for f in (4, 6, 16, 18, 20, 22, 24)])
        | _boxes(_DEVELOPMENT, *[(f, 3, 200) for f in (3, 7, 12, 13, 21, 23)])
        | _boxes(_DEVELOPMENT, *[(f, 5, 400) for f in (9, 15, 22)]),
        _boxes(_REPORTED, (13, 2, 100), (3, 2, 150), (21, 2, 150), (7, 2, 150), (17, 2, 150))
        | _boxes(_REPORTED, (8, 3, 150), (22, 3, 150), (14, 4, 200)),
    ),
    "objectives": Family(
        _fronts(("zdt2", 2, 5), ("zdt6", 2, 3), ("wfg5", 2, 6), ("wfg2", 2, 6), ("dtlz5", 2, 6))
        | _fronts(("truss2d", 2, 3), ("c2dtlz2", 2, 5), ("osy", 2, 6))
        | _fronts(("dtlz7", 3, 5), ("wfg7", 3, 6), ("convex_dtlz2", 3, 6), ("dtlz4", 3, 5))
        | _fronts(("wfg5", 5, 10), ("convex_dtlz2", 5, 7))
        | _fronts(("zdt2", 2, 4), ("dtlz5", 2, 5), ("convex_dtlz2", 3, 5), noise=0.05),
        _fronts(("zdt1", 2, 6), ("wfg4", 2, 6), ("welded_beam", 2, 4), ("dtlz2", 3, 6))
        | _fronts(("zdt3", 2, 4), ("wfg6", 3, 6), noise=0.05)
        | _fronts(("carside", 3, 7), ("wfg9", 4, 8), ("wrm", 5, 3), ("dtlz2", 6, 8)),
    ),
}
