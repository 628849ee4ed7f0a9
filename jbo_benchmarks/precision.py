"""`with float64():`, on every supported JAX."""

from typing import Any

import jax
import jax.experimental

float64: Any = vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"]
