"""Keeping every value of a long run, but only some of its points."""

from typing import Any

import numpy as np

from jbo import _checks
from jbo.acquisition.objectives import MultiObjective, Objective
from jbo.models.data import MAX_BYTES
from jbo.numerics.fingerprints import fingerprint

HASH_WIDTH = 4
_MOST_CHECKPOINTS = 10_000  # each looks through the whole history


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


def checked_recommend_every(every: Any, budget: int) -> int | None:
    if every is None:
        return None
    every = _checks.count("recommend_every", every)
    if kept_rows(budget, every) > _MOST_CHECKPOINTS:
        raise ValueError(
            f"A run has at most {_MOST_CHECKPOINTS:,} checkpoints. Pass "
            f"recommend_every={kept_rows(budget, _MOST_CHECKPOINTS)} or more."
        )
    return every


def checkpoints_of(evaluations: int, every: int) -> np.ndarray:
    """After how many evaluations a recommendation is recorded. The last is the end."""
    return np.append(np.arange(every, evaluations, every), evaluations).astype(np.int32)


def check_checkpoints(
    budget: int, dim: int, objective: Objective, every: int | None, replications: int = 1
) -> None:
    """Raise if the recommendations would not fit. A front takes a byte for each evaluation."""
    if every is None:
        return
    each = 8 * dim + (budget if isinstance(objective, MultiObjective) else 0)
    if (size := replications * kept_rows(budget, every) * each) > MAX_BYTES // 4:
        raise ValueError(
            f"The recommendations would take {size / 2**30:.1f} GiB, over the limit of "
            f"{MAX_BYTES // 4 // 2**30} GiB. Raise recommend_every."
        )
