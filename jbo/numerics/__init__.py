"""Designs, a box-constrained optimiser and special functions, for `jit`, `vmap` and `grad`."""

from jbo.numerics.designs import latin_hypercube, sobol, sobol_normal
from jbo.numerics.lbfgs import minimize_box
from jbo.numerics.linalg import cholesky
from jbo.numerics.special import log_normal_cdf, log_normal_improvement
from jbo.numerics.student import log_student_improvement

__all__ = [
    "cholesky",
    "latin_hypercube",
    "log_normal_cdf",
    "log_normal_improvement",
    "log_student_improvement",
    "minimize_box",
    "sobol",
    "sobol_normal",
]
