"""HEBO, with its defaults. It needs an older NumPy than JAX does, so it runs in its own process.

`HEBO_PYTHON` names the Python that has it. That runs this file, and answers a line for a line.
"""

import json
import os
import subprocess
import sys
from typing import Any

import numpy as np


def _translated(name: str, one: Any) -> dict[str, Any]:
    if hasattr(one, "choices"):
        return {"name": name, "type": "cat", "categories": list(one.choices)}
    kinds = ("int", "pow_int") if type(one).__name__ == "Integer" else ("num", "pow")
    return {"name": name, "type": kinds[one.log], "lb": one.low, "ub": one.high}


def version() -> str:
    script = "from importlib.metadata import version; print(version('HEBO'))"
    return subprocess.check_output([os.environ["HEBO_PYTHON"], "-c", script], text=True).strip()


class Optimiser:
    """It takes no constraints or pending points, and recommends its best trial."""

    def __init__(self, task: Any, seed: int, is_noisy: bool) -> None:
        command, pipe = [os.environ["HEBO_PYTHON"], "-P", __file__], subprocess.PIPE
        self._process: Any = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
        self._call([_translated(*pair) for pair in task.space.items()], seed)
        self._told: list[tuple[float, Any]] = []
        self._sent = 0

    def _call(self, *message: Any) -> Any:
        print(json.dumps(message), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def ask(self, count: int) -> list[tuple[Any, dict[str, Any]]]:
        new, self._sent = self._told[self._sent :], len(self._told)
        return [(params, params) for params in self._call(new, count)]

    def tell(self, params: Any, values: np.ndarray) -> None:
        if np.isfinite(values[0]):
            self._told.append((float(values[0]), params))

    def recommend(self) -> Any:
        self._process.communicate()
        return min(self._told, key=lambda pair: pair[0])[1] if self._told else None


def _serve() -> None:
    answers, sys.stdout = sys.stdout, sys.stderr  # its imports print
    import warnings

    import pandas as pd
    import torch
    from hebo.design_space.design_space import DesignSpace
    from hebo.optimizers.hebo import HEBO

    warnings.simplefilter("ignore")
    space, seed = json.loads(input())
    np.random.seed(seed)
    torch.manual_seed(seed)
    search = HEBO(DesignSpace().parse(space), scramble_seed=seed)
    print("null", file=answers, flush=True)
    for line in sys.stdin:
        told, count = json.loads(line)
        if told:
            search.observe(pd.DataFrame([x for _, x in told]), np.array([[y] for y, _ in told]))
        points = search.suggest(count).to_json(orient="records", double_precision=15)
        print(points, file=answers, flush=True)


if __name__ == "__main__":
    _serve()
