"""The calls that wrote fixtures/2d7ab9c, under Python 3.11 and JAX 0.10.2: released.py FOLDER."""

import math
import pathlib
import sys

import jax
import jax.numpy as jnp

import jbo

SPACE = {
    "rate": jbo.Real(1e-4, 1, log=True),
    "depth": jbo.Integer(1, 6),
    "kind": jbo.Categorical(["a", "b", None]),
}


def loss(params):
    return (math.log10(params["rate"]) + 2) ** 2 + params["depth"] + (params["kind"] == "b")


def sweep(path, replications, power=2):
    def function(x, key):
        return jnp.sum((x - 0.3) ** 2) + 0.01 * jax.random.normal(key)

    own = jbo.acquisition.Objective(function=lambda y: jnp.abs(y[0]) ** power)
    algorithms = {
        "ucb": jbo.BO(acquisition=jbo.acquisition.UCB(beta=2.0), n_init=4),
        "own": jbo.RandomSearch(objective=own),
    }
    options = {"budget": 7, "replications": replications, "seed": 3, "stochastic": True}
    return jbo.sweep(algorithms, function, [(0, 1)] * 2, path=path, **options)


if __name__ == "__main__":
    folder = pathlib.Path(sys.argv[1])
    sweep(folder / "sweep", 2)
    study = jbo.Study(SPACE, seed=1, path=folder / "study.db")
    for number in range(10):
        trial = study.ask()
        study.tell(trial, math.nan if number == 2 else loss(trial.params), note=f"run {number}")
    study.ask()
    study.to_dataframe().to_csv(folder / "study.csv", index=False)
