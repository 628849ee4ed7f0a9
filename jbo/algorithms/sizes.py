"""How many points an initial design has, and on how many rows a model computes."""

import math
from typing import Any

from jbo._domain import Domain
from jbo.models.base import Model


def design_size(n_init: int | None, budget: int, domain: Domain) -> int:
    most = 10 if domain.open_ended else 20
    return min(budget, n_init or max(2, min(2 * domain.dim + 2, most, budget // 3)))


def working_sizes(model: Any, capacity: int) -> list[int]:
    """Prefixes of the buffer to compute on. Each saves work on padding, and costs a compilation."""
    smallest, growth = getattr(model, "working_sizes", Model.working_sizes)
    if capacity <= smallest:
        return [capacity]
    steps = math.ceil(math.log(capacity / smallest, growth) - 1e-9)
    ratio = max(2, (capacity / smallest) ** (1 / steps))
    return [math.ceil(capacity / ratio**step - 1e-9) for step in range(steps, -1, -1)]
