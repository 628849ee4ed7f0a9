"""The calls that wrote each release's folder in `fixtures`, under Python 3.11 and JAX 0.10.2.

A release's own code must write its folder, and the folder never changes afterwards. For a new
release, add an entry to `STUDY_WRITERS`, and run this with that release's source:

    PYTHONPATH=SOURCE python tests/released.py RELEASE
"""

import math
import pathlib
import sys

import jax
import jax.numpy as jnp
import public_api

import jbo

FIXTURES = pathlib.Path(__file__).parent / "fixtures"
SPACE = {
    "rate": jbo.Real(1e-4, 1, log=True),
    "depth": jbo.Integer(1, 6),
    "kind": jbo.Categorical(["a", "b", None]),
}
CONDITIONAL_SPACE = {
    "rate": jbo.Real(1e-4, 1, log=True),
    "optimizer": jbo.Categorical(["adam", "sgd"]),
    "momentum": jbo.Real(0, 1, when={"optimizer": "sgd"}),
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


def write_plain_study(folder):
    """A study in format 1, with complete, failed and pending trials."""
    study = jbo.Study(SPACE, seed=1, path=folder / "study.db")
    for number in range(10):
        trial = study.ask()
        study.tell(trial, math.nan if number == 2 else loss(trial.params), note=f"run {number}")
    study.ask()
    study.to_dataframe().to_csv(folder / "study.csv", index=False)


def write_eventful_study(folder):
    """A study in format 2, with every status, a correction, curves, a condition and a queue."""
    study = jbo.Study(
        CONDITIONAL_SPACE, objectives={"loss": "min"}, seed=1, path=folder / "study.db"
    )

    def ask_for(**params):
        study.enqueue(params)
        return study.ask()

    with_curve = ask_for(rate=0.01, optimizer="sgd", momentum=0.9)
    for step, value in [(1, 3.0), (3, 2.0), (9, 1.0)]:
        study.report(with_curve, value, step=step)
    study.tell(with_curve, {"loss": 1.0, "accuracy": 0.75})

    pruned = ask_for(rate=0.5, optimizer="adam")
    study.report(pruned, 8.0, step=1)

    corrected = ask_for(rate=0.001, optimizer="adam")
    study.tell(corrected, {"loss": 0.25}, cost=12)
    study.correct(corrected, {"loss": 2.5}, standard_error={"loss": 0.125}, note="a typing error")

    failed = ask_for(rate=1.0, optimizer="sgd", momentum=0.0)
    study.tell(failed, math.nan, note="diverged")

    abandoned = ask_for(rate=0.1, optimizer="adam")
    study.abandon(abandoned, note="the machine was needed")

    study.add({"rate": 0.02, "optimizer": "sgd", "momentum": 0.5}, {"loss": 1.5})

    # The algorithm chooses this trial, so that the file also holds the algorithm's state.
    pending = study.ask()
    study.report(pending, 2.75, step=1)

    study.enqueue({"rate": 0.005, "optimizer": "sgd", "momentum": 0.25})
    study.enqueue({"optimizer": "adam"})
    study.to_file(folder / "study.csv")


STUDY_WRITERS = {"2d7ab9c": write_plain_study, "c380079": write_eventful_study}
RELEASES = list(STUDY_WRITERS)


def write_fixtures(release):
    write_study = STUDY_WRITERS[release]
    folder = FIXTURES / release
    folder.mkdir()  # It raises if the release already has fixtures.
    print(f"Writing {folder} with {jbo.__file__}")
    signatures = "".join(f"{line}\n" for line in public_api.lines())
    (folder / "public_api.txt").write_text(signatures, encoding="utf-8")
    sweep(folder / "sweep", 2)
    write_study(folder)


if __name__ == "__main__":
    write_fixtures(sys.argv[1])
