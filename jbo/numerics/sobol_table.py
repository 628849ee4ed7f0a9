"""The unscrambled Sobol sequence, exactly as SciPy gives it.

Importing `scipy.stats` takes longer than a whole optimisation. So the sequence is built from
SciPy's table of direction numbers, and SciPy itself is asked only if that table has moved.
"""

import importlib.resources

import numpy as np

MAX_SOBOL_DIM = 21_201  # the extent of the table
_TABLE = "stats/_sobol_direction_numbers.npz"


def _directions(dim: int, bits: int) -> np.ndarray:
    """[bits, dim], by the recurrence of each dimension's primitive polynomial."""
    with (importlib.resources.files("scipy") / _TABLE).open("rb") as file, np.load(file) as table:
        polynomials, initial = table["poly"][:dim], table["vinit"][:dim]
    degrees = np.log2(polynomials).astype(int)
    numbers = np.ones((bits, dim), np.int64)
    for row in range(bits):
        following = np.zeros(dim, np.int64)
        for lag in range(1, row + 1):
            has_term = (lag <= degrees) & ((polynomials >> np.maximum(degrees - lag, 0)) & 1 > 0)
            following ^= has_term * (numbers[row - lag] << lag)
            following ^= (lag == degrees) * numbers[row - lag]
        given = initial[:, min(row, initial.shape[1] - 1)]
        numbers[row, 1:] = np.where(row < degrees, given, following)[1:]
    return (numbers << (31 - np.arange(bits))[:, None]).astype(np.uint32)


def sobol_words(n: int, dim: int) -> np.ndarray:
    """The first points [n, dim], as 32-bit fractions."""
    bits = (n - 1).bit_length()
    try:
        directions = _directions(dim, bits)
    except (OSError, LookupError, ValueError):
        from scipy.stats import qmc

        return (qmc.Sobol(dim, scramble=False).random_base2(bits)[:n] * 2.0**32).astype(np.uint32)
    words = np.zeros((1, dim), np.uint32)
    for direction in directions:  # in the order of the Gray code, which reflects at each doubling
        words = np.concatenate([words, words[::-1] ^ direction])
    return words[:n]
