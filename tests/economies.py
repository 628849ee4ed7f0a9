"""Settings that save the suite's time, most of which goes to tracing and compiling.

They hold in the tests' own processes and in the notebooks. Other processes that a test starts, and
.ci/check-install, run jbo without them.
"""

import gc

import jax

import jbo

LEVEL = "xla_backend_optimization_level"
USUAL_LEVEL = jbo._compat.CPU_OPTIONS[LEVEL]


def apply(is_computing_long=False):
    # Unoptimised code compiles sooner, which pays unless that code then runs for long.
    jbo._compat.CPU_OPTIONS[LEVEL] = USUAL_LEVEL if is_computing_long else 0
    jbo.enable_cache()  # so that equal programs compile once in a test run
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.5)
    # XLA would copy the Python stack of every operation through all of its passes.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    # Tracing makes millions of objects, and Python would spend a tenth of the time scanning them.
    gc.set_threshold(50_000, 10, 10)
