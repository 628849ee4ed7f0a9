"""Tuning over mixed spaces, and problems that are all categories."""

from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.families.task import Params, Task
from jbo_benchmarks.problems import bbob
from jbo_benchmarks.problems.tuning import TASKS

_DRAWS_FOR_TRUTH = 200


def table(suite: str, dataset: str, budget: int) -> Task:
    """From `simple-hpo-bench`. An evaluation is one training run, and the truth is their mean.

    Every method is given a numeric setting as its rank among the table's values.
    """
    import hpo_benchmarks

    bench = getattr(hpo_benchmarks, suite)(dataset)
    ((metric, direction),) = bench.directions.items()
    space = {
        name: jbo.Categorical(values) if is_text else jbo.Integer(0, len(values) - 1)
        for name, values in bench.search_space.items()
        for is_text in [isinstance(values[0], str)]
    }

    def mean(params: Params, seed: int, draws: int) -> float:
        settings = {
            name: value if isinstance(value, str) else bench.search_space[name][value]
            for name, value in params.items()
        }
        bench.reseed(seed)
        value = float(np.mean([bench(settings)[metric] for _ in range(draws)]))
        return value if direction == "minimize" else -value

    def evaluate(params: Params, random: Any) -> float:
        return mean(params, random.integers(2**31), 1)

    return Task(space, evaluate, lambda params: mean(params, 0, _DRAWS_FOR_TRUTH), budget)


def _exact(space: dict[str, Any], loss: Any, budget: int) -> Task:
    return Task(space, lambda params, _: loss(params), loss, budget)


def model(name: str, budget: int) -> Task:
    return _exact(*TASKS[name], budget)


def _pest_cost(choices: list[int], seed: int) -> float:
    """Prices paid, plus the share of 100 simulations with over 10 % pests, at each station."""
    random, cost = np.random.default_rng(seed), 0.0
    prices, discounts = (1.0, 0.8, 0.7, 0.5), (0.2, 0.3, 0.3, 0.0)
    betas, tolerances = np.array([2, 3, 3, 5]) / 7, np.array([1, 2.5, 2, 0.5]) / 7
    pests = random.beta(1, 30, 100)
    for choice in choices:
        cost += np.mean(pests > 0.1)
        spread = random.beta(1, 17 / 3, 100)
        if choice == 0:
            pests += spread * (1 - pests)
            continue
        kind = choice - 1
        pests *= 1 - random.beta(1, betas[kind], 100)
        betas[kind] += tolerances[kind] / len(choices)
        cost += prices[kind] * (1 - discounts[kind] * choices.count(choice) / len(choices))
    return float(cost)


def _categories(count: int, choices: int, loss: Any, budget: int) -> Task:
    space = {f"x{i}": jbo.Categorical([f"c{k}" for k in range(choices)]) for i in range(count)}
    return _exact(space, lambda params: loss([int(params[name][1:]) for name in space]), budget)


def pest_control(stations: int, budget: int) -> Task:
    """No pesticide or one of four at each station (Oh et al. 2019), in a shuffled order."""
    orders = np.random.default_rng(stations).permuted(np.tile(range(5), (stations, 1)), axis=1)

    def loss(choices: list[int]) -> float:
        return _pest_cost(orders[range(stations), choices].tolist(), seed=0)

    return _categories(stations, 5, loss, budget)


def spin_glass(spins: int, states: int, budget: int) -> Task:
    """The energy of a Potts ring, with standard normal fields and couplings half as strong."""
    random, sites = np.random.default_rng(spins), np.arange(spins)
    fields = random.normal(size=(spins, states))
    couplings = random.normal(size=(spins, states, states)) / 2

    def energy(state: list[int]) -> float:
        return float(fields[sites, state].sum() + couplings[sites, state, np.roll(state, 1)].sum())

    return _categories(spins, states, energy, budget)


def shuffled(function: int, reals: int, categories: int, choices: int, budget: int) -> Task:
    """A BBOB function, some of whose coordinates are a grid in no order."""
    problem = bbob.problem(function, reals + categories, function)
    shuffle = np.random.default_rng(function).permutation
    grids = {f"c{i}": shuffle(np.linspace(-5, 5, choices)) for i in range(categories)}
    space: dict[str, Any] = {f"x{i}": jbo.Real(-5, 5) for i in range(reals)}
    space |= {name: jbo.Categorical([f"c{k}" for k in range(choices)]) for name in grids}

    def regret(params: Params) -> float:
        x = [grids[n][int(params[n][1:])] if n in grids else params[n] for n in space]
        return float(problem.function(np.array(x)) - problem.minimum)

    return _exact(space, regret, budget)
