"""Telling points apart without keeping them."""

from typing import Any

import numpy as np


def fingerprint(x: Any) -> Any:
    """Of points [q, d], NumPy's or JAX's: 64 bits [q, 2] that depend on their float32 values."""
    words = x.astype(np.float32).view(np.uint32)[:, None]
    salts = np.random.PCG64(0).random_raw(2 * x.shape[1]).astype(np.uint32).reshape(1, 2, -1)
    words = words + salts
    for multiplier in (0x7FEB352D, 0x846CA68B):
        words = (words ^ (words >> 16)) * np.uint32(multiplier)
    return (words ^ (words >> 16)).sum(axis=2, dtype=np.uint32)


def matches(point_hashes: Any, others: Any) -> Any:
    """Between fingerprints [a, 2] and [b, 2]: [a, b]."""
    return (point_hashes[:, :1] == others[:, 0][None]) & (point_hashes[:, 1:] == others[:, 1][None])
