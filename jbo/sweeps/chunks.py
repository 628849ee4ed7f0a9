"""The compiled program for a chunk of replications."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from jbo._placement import usable_devices
from jbo.compiled.result import Result
from jbo.sweeps.grid import Case
from jbo.sweeps.loop import optimise


class Width(NamedTuple):
    """How many runs a chunk has."""

    devices: int
    lanes: int  # on each device, under one `vmap`

    @property
    def runs(self) -> int:
        return self.devices * self.lanes


ALONE = Width(1, 1)


def run_chunk(cases: Case, indices: Array, shared: Any, *, devices: int, stamp: str) -> Result:
    """The leading axis of `cases` and `indices` is dealt out to so many `devices`.

    A new `stamp` makes a new program, and so sees a change in what a user's algorithm reads.
    """

    def one(shared: Any, case: Case, index: Array) -> Result:
        objective, problem, seed = shared
        key = jax.random.fold_in(jax.random.key(seed), index)
        return optimise(case.algorithm, objective.at(case.parameter), problem, key)

    def on_a_device(shared: Any, cases: Case, indices: Array) -> Result:
        if len(indices) > 1:
            return jax.vmap(functools.partial(one, shared))(cases, indices)
        # Outside a vmap, a cond runs only the branch that it takes.
        alone = one(shared, *jax.tree.map(lambda leaf: leaf[0], (cases, indices)))
        return jax.tree.map(lambda leaf: leaf[None], alone)

    if devices == 1:
        return on_a_device(shared, cases, indices)
    mesh = Mesh(np.array(usable_devices()[:devices]), "runs")
    dealt = PartitionSpec("runs")
    specs: Any = {"in_specs": (PartitionSpec(), dealt, dealt), "out_specs": dealt}
    return jax.shard_map(on_a_device, mesh=mesh, check_vma=False, **specs)(shared, cases, indices)
