"""Under noise the best observed value is a lucky draw. This finds such results, and warns."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jbo.algorithms.parts.noise import NOISE_FOUND

if TYPE_CHECKING:
    from jbo.compiled.result import Result

HOW_TO_RESCORE = (
    "To get true values, call results = jbo.stats.rescore(results, simulate, samples=1000), or "
    "jbo.stats.rescore(results, noiseless_function)."
)


def is_rescored(result: "Result") -> bool:
    return result.true_values is not None or result.true_ys is not None


def is_lucky(result: "Result") -> bool:
    """Whether it has only noisy values. The noise was declared, or found by the algorithm."""
    is_noisy = np.any(result.noisy) or np.any(result.diagnostics.get(NOISE_FOUND, False))
    return bool(is_noisy) and not is_rescored(result)


def warn_of_luck(names: Sequence[object]) -> None:
    """Warn once of all the results with these names. A result that stands alone is named "".

    Call this directly from a public function, so that the warning points at the user's line.
    """
    if not names:
        return
    listed = ", ".join(dict.fromkeys(repr(name) for name in names if name != ""))
    warnings.warn(
        f"The values of {listed or 'this result'} are noisy, so the best of them are lucky ones "
        f"and look better than they are. {HOW_TO_RESCORE}",
        RuntimeWarning,
        stacklevel=3,
    )
