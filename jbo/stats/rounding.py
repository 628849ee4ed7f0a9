"""An estimate and its interval as text, with as many digits as the interval justifies."""

import math

_MOST_DIGITS = 10  # significant ones, where an interval is no wider than rounding error
_PLAIN_EXPONENTS = range(-3, 6)  # numbers of these magnitudes are written without an exponent


def with_margin(estimate: float, margin: float) -> str:
    """Such as "1.234 ± 0.056". A margin of NaN is left out."""
    if math.isnan(margin):
        return _rounded([estimate], 0)[0]
    return " ± ".join(_rounded([estimate, margin], margin))


def with_ends(estimate: float, low: float, high: float) -> str:
    """Such as "1.234 [1.178, 1.402]". Ends of NaN are left out."""
    if math.isnan(low) or math.isnan(high):
        return _rounded([estimate], 0)[0]
    # The nearer end sets the digits, as it would otherwise look equal to the estimate.
    margins = [margin for margin in (estimate - low, high - estimate) if 0 < margin < math.inf]
    return "{} [{}, {}]".format(*_rounded([estimate, low, high], min(margins, default=0)))


def _rounded(numbers: list[float], margin: float) -> list[str]:
    """All to the place of the margin's second significant digit, and with one exponent."""
    if margin == 0:
        return [f"{number + 0.0:.6g}" for number in numbers]  # adding 0.0 turns −0 into 0
    magnitude = _exponent(max(abs(numbers[0]), margin))
    last_place = max(_exponent(margin) - 1, magnitude - _MOST_DIGITS + 1)
    exponent = 0 if magnitude in _PLAIN_EXPONENTS else magnitude
    decimals = exponent - last_place

    def written(number: float) -> str:
        if math.isinf(number):
            return str(number)
        digits = f"{round(number / 10.0**exponent, decimals) + 0.0:.{max(decimals, 0)}f}"
        return f"{digits}e{exponent}" if exponent else digits

    return [written(number) for number in numbers]


def _exponent(number: float) -> int:
    """The power of ten of a number that is rounded to two digits: 0.0996 counts as 0.10."""
    return int(f"{number:.1e}".partition("e")[2])
