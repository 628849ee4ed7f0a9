"""Keeping every value of a long run, but only some of its points."""

from typing import Any

import numpy as np

from jbo import _checks
from jbo.acquisition.objectives import MultiObjective, Objective
from jbo.models.data import MAX_BYTES
from jbo.numerics.fingerprints import fingerprint

HASH_WIDTH = 4


def point_hashes(x: Any) -> Any:
    """What stands for points [q, d] that are not kept: fingerprints, in words that floats hold."""
    return fingerprint(x).view(np.uint16).astype(x.dtype)


def kept_rows(budget: int, keep_every: int) -> int:
    return -(-budget // keep_every)


def checked_history(
    budget: int, dim: int, objective: Objective, keep_every: Any, replications: int = 1
) -> int:
    """`keep_every`, if the history then fits."""
    keep_every = _checks.count("keep_every", keep_every)
    if keep_every > 1 and isinstance(objective, MultiObjective):
        raise ValueError("A Pareto front needs every point. Leave keep_every at 1.")
    values = 8 * replications * budget * (2 * objective.size + HASH_WIDTH)
    points = 8 * replications * kept_rows(budget, keep_every) * dim
    if values + points <= MAX_BYTES:
        return keep_every
    advice = "Lower budget or replications."
    if (rows := (MAX_BYTES // 16) // (8 * replications * dim)) > 0 and values < MAX_BYTES // 2:
        least = kept_rows(budget, rows)  # well under the limit, as making a result copies them
        advice = f"Pass keep_every={least} or more, to keep every value but only some points."
    raise ValueError(
        f"The history would take {(values + points) / 2**30:.1f} GiB, over the limit of "
        f"{MAX_BYTES // 2**30} GiB. {advice}"
    )
