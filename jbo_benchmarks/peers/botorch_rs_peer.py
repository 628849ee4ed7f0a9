"""botorch-rust, set up as BoTorch is. It takes NumPy arrays, and so needs no PyTorch."""

import numpy as np
from botorch_rs.acquisition import LogExpectedImprovement
from botorch_rs.fit import fit_gpytorch_mll
from botorch_rs.mlls import ExactMarginalLogLikelihood
from botorch_rs.models import SingleTaskGP
from botorch_rs.optim import optimize_acqf
from botorch_rs.utils.sampling import draw_sobol_samples

from jbo_benchmarks.problems.synthetic import Problem


def optimise(problem: Problem, *, budget: int, seed: int, n_init: int = 0) -> np.ndarray:
    """Return the value of every evaluation, in order."""
    low, high = np.array(problem.bounds, float).T
    cube = np.stack([np.zeros(problem.dim), np.ones(problem.dim)])
    design = draw_sobol_samples(cube, n=n_init or 2 * problem.dim + 2, q=1, seed=seed)
    x = np.reshape(design, (-1, problem.dim))
    y = [float(problem.function(low + point * (high - low))) for point in x]
    while len(y) < budget:
        model = SingleTaskGP(x, -np.array(y)[:, None])
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        score = LogExpectedImprovement(model, best_f=-min(y))
        options = {"seed": seed * budget + len(y)}
        new, _ = optimize_acqf(score, cube, q=1, num_restarts=10, raw_samples=512, options=options)
        x = np.vstack([x, new])
        y.append(float(problem.function(low + x[-1] * (high - low))))
    return np.array(y)
