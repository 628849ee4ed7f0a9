"""Where the levels of a grid lie in the unit interval. `xp` is NumPy, or JAX's version of it."""

from typing import Any


def level_at(position: Any, levels: Any, offset: Any, xp: Any) -> Any:
    """The cell of a grid in which a position lies. A positive offset makes cells logarithmic."""
    safe = xp.where(offset > 0, offset, 1.0)
    curved = safe * xp.expm1(position * xp.log1p(levels / safe))
    return xp.clip(xp.floor(xp.where(offset > 0, curved, position * levels)), 0, levels - 1)


def position_of(level: Any, levels: Any, offset: Any, xp: Any) -> Any:
    """Where in its cell a level stands. Levels between or beyond the grid's have a place too."""
    safe, middle = xp.where(offset > 0, offset, 1.0), level + 0.5
    curved = xp.log1p(xp.where(offset > 0, middle / safe, 0)) / xp.log1p(levels / safe)
    return xp.where(offset > 0, curved, middle / levels)
