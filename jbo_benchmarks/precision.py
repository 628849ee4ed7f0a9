"""`with float64():`, on every supported JAX."""

from typing import Any

import jax
import jax.experimental

float64: Any = getattr(jax, "enable_x64", None) or vars(jax.experimental)["enable_x64"]
