import os
import pathlib
import subprocess
import sys
import tempfile

# Compilation is most of the suite's time, and these flags shorten it. XLA aborts on a flag that it
# does not know, so another process tries them first. Workers inherit the outcome.
_KNOWN_FLAGS = """
from jbo._compat import xla_accepts
flags = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 1,
}
print(*(f"--{name}={value}".lower() for name, value in flags.items() if xla_accepts(name, value)))
"""
if "PYTEST_XDIST_WORKER" not in os.environ:
    known = subprocess.check_output([sys.executable, "-c", _KNOWN_FLAGS], text=True)
    os.environ["XLA_FLAGS"] = known.strip()
    _cache = tempfile.TemporaryDirectory()  # shared by the workers, and not the user's
    # CI names a folder, so that its test commands share their compiled code.
    os.environ["JBO_CACHE"] = os.environ.get("JBO_TEST_CACHE", _cache.name)
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

import economies  # noqa: E402
import hypothesis  # noqa: E402
import jax  # noqa: E402
import pytest  # noqa: E402

import jbo  # noqa: E402
from jbo.compiled.stepper import Stepper  # noqa: E402

economies.apply()
hypothesis.settings.register_profile(
    "quick", max_examples=30, deadline=None, derandomize=True, database=None
)
hypothesis.settings.load_profile("quick")

# Formulas are checked in float64. Every other test has JAX's default settings, as users have,
# unless it is marked float64.
_FLOAT64_FOLDERS = "numerics", "models", "acquisition", "algorithms"


def _set_precision(path, is_marked=False):
    folder = pathlib.Path(path).parent.name
    jax.config.update("jax_enable_x64", is_marked or folder in _FLOAT64_FOLDERS)


def pytest_collectstart(collector):
    _set_precision(collector.path)  # a module may compute as it is imported


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    _set_precision(item.path, item.get_closest_marker("float64") is not None)


@pytest.fixture(autouse=True)
def _quick_compilation(request):
    """A driver compiles its next steps in the background, and most tests would never use them."""
    with pytest.MonkeyPatch.context() as patch:
        if request.path.parent.name != "compiled":  # Those tests are about this very thing.
            patch.setattr(Stepper, "expect", lambda *_: None)
            patch.setattr(Stepper, "_foresee", lambda *_: None)
        if request.node.get_closest_marker("computes_long"):
            patch.setitem(jbo._compat.CPU_OPTIONS, economies.LEVEL, economies.USUAL_LEVEL)
        yield
