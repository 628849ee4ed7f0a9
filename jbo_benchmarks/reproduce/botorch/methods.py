"""The methods that the paper compares, with batches of 4 that are optimised jointly."""

import jbo
from jbo.acquisition import Objective, qKG, qLogEI, qLogNEI

METHODS = ("random", "EI", "NEI", "KG")
BATCH_SIZE = 4


def algorithm(method: str, dim: int, constraints: int = 0) -> jbo.Algorithm:
    objective = Objective(constraints=constraints)
    if method == "random":
        return jbo.RandomSearch(objective=objective, batch_size=BATCH_SIZE)
    acquisitions = {"EI": qLogEI(), "NEI": qLogNEI(), "KG": qKG(inner_samples=16)}
    return jbo.BO(
        acquisition=acquisitions[method],  # type: ignore[arg-type]
        objective=objective,
        batch_size=BATCH_SIZE,
        n_init=2 * dim + 2,
        joint=True,
    )
