"""Where a late step of `BO` spends its time, beside the time that its arithmetic needs."""

import math
import statistics
from typing import Any

import jax
import numpy as np
from jax import Array
from numpyro.distributions import LogNormal

import jbo
from jbo.acquisition import Context, LogEI, Search, propose
from jbo_benchmarks.isolation import isolated, timed
from jbo_benchmarks.problems.synthetic import PROBLEMS, SIZES
from jbo_benchmarks.report import markdown

_PROBLEMS = "hartmann6", "branin100"
_LAST_STEPS, _REPEATS = 10, 20
_SEARCH = Search(candidates=128, starts=4, max_evaluations=16)  # `BO`'s, for this case


def _seconds(function: Any, *arguments: Any) -> float:
    def call() -> None:
        jax.block_until_ready(function(*arguments))

    return statistics.median(timed(call)[1] for _ in range(_REPEATS))


def _late_states(name: str) -> list[Any]:
    problem, (n_init, budget) = PROBLEMS[name], SIZES[name]
    algorithm, (low, high) = jbo.BO(n_init=n_init), np.array(problem.bounds).T
    ask, tell = jax.jit(algorithm.ask), jax.jit(algorithm.tell)
    states = [algorithm.init(jax.random.key(0), jbo.Domain(problem.dim), budget)]
    while len(states) < budget:
        batch, state = ask(states[-1])
        states.append(tell(state, batch, problem.function(low + batch.x[0] * (high - low))[None]))
    return states[-_LAST_STEPS:]


def _calls(run: Any, states: list[Any]) -> float:
    """How often `run(state, tick)` reaches its `tick`, on average."""
    ticks: list[None] = []

    def tick(value: Array) -> None:
        jax.debug.callback(lambda _: ticks.append(None), value)

    compiled = jax.jit(lambda state: run(state, tick))
    jax.block_until_ready([compiled(state) for state in states])
    jax.effects_barrier()
    return len(ticks) / len(states)


def _posterior(state: Any) -> Any:
    return jbo.models.GP().posterior(state.data, state.fit)


def _context(state: Any, posterior: Any) -> Context:
    return Context(posterior=posterior, data=state.data, key=state.key)


def _scores(state: Any, posterior: Any) -> Array:
    points = state.domain.sample(state.key, _SEARCH.candidates)
    return jax.vmap(LogEI()(_context(state, posterior)))(points[:, None])


def _counted_fit(state: Any, tick: Any) -> Any:
    class Ticking(LogNormal):
        def log_prob(self, value: Array) -> Array:
            tick(value)
            return super().log_prob(value)

    return jbo.models.GP(amplitude_prior=Ticking(1.0, 1.0)).fit(state.key, state.data, state.fit)


def _counted_search(state: Any, tick: Any) -> Array:
    def ticking(context: Context) -> Any:
        score = LogEI()(context)
        return lambda x: (tick(x), score(x))[1]

    return propose(ticking, _context(state, _posterior(state)), state.domain, search=_SEARCH)


def measure(name: str) -> dict[str, Any]:
    jax.config.update("jax_enable_x64", True)
    states, d = _late_states(name), PROBLEMS[name].dim
    n, candidates = statistics.mean(int(state.data.count) for state in states), _SEARCH.candidates
    matrix = np.random.default_rng(0).random((1000, 1000))
    peak = 2 * len(matrix) ** 3 / _seconds(np.matmul, matrix, matrix)
    posteriors = [jax.jit(_posterior)(state) for state in states]

    def ms(function: Any) -> float:
        compiled, cases = jax.jit(function), zip(states, posteriors, strict=True)
        return 1e3 * statistics.mean(_seconds(compiled, *case) for case in cases)

    scoring = ms(_scores)
    times = {
        "fit": ms(lambda state, _: jbo.models.GP().fit(state.key, state.data, state.fit)),
        "posterior": ms(lambda state, _: _posterior(state)),
        "candidates": scoring,
        "climbs": ms(
            lambda *case: propose(LogEI(), _context(*case), case[0].domain, search=_SEARCH)
        )
        - scoring,
    }
    # Triangles and symmetry are exploited; exponentials and roots are taken to be free.
    work = {
        "fit": (_calls(_counted_fit, states), n**3 + 3 * n**2 * d),
        "posterior": (1, 2 * n**3 / 3 + n**2 * d),
        "candidates": (candidates, n**2 + 2 * n * d),
        "climbs": (_calls(_counted_search, states) - candidates, 2 * n**2 + 4 * n * d),
    }
    floors = {part: 1e3 * math.prod(counts) / peak for part, counts in work.items()}
    rows = [
        {"part": part, "evaluations": float(work[part][0]), "ms": taken, "floor": floors[part]}
        for part, taken in times.items()
    ]
    whole = ms(lambda state, _: jbo.BO(n_init=SIZES[name][0]).ask(state))
    return {
        "rows": [*rows, {"part": "ask", "ms": whole, "floor": sum(floors.values())}],
        "peak": peak,
    }


def main() -> None:
    for name in _PROBLEMS:
        found = isolated(measure, name, cores=1)
        rows = [row | {"ms / floor": row["ms"] / row["floor"]} for row in found["rows"]]
        print(f"{name}, at {found['peak'] / 1e9:.0f} GFLOP/s:\n\n{markdown(rows)}\n")
