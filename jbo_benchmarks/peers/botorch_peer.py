"""BoTorch's standard loop: SingleTaskGP, log EI, 10 restarts from 512 raw samples."""

import warnings

import numpy as np
import torch
from botorch.acquisition import LogExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from gpytorch.mlls import ExactMarginalLogLikelihood

from jbo_benchmarks.problems.synthetic import Problem


def unit_cube(dim: int) -> torch.Tensor:
    return torch.stack([torch.zeros(dim), torch.ones(dim)]).double()


def fitted_gp(x: torch.Tensor, y: torch.Tensor) -> SingleTaskGP:
    model = SingleTaskGP(x, y)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def negated_values(problem: Problem, x: torch.Tensor) -> torch.Tensor:
    """BoTorch maximises, over the unit cube."""
    low, high = np.array(problem.bounds).T
    return torch.tensor([[-problem.function(low + u * (high - low))] for u in x.numpy()])


def initial_design(dim: int, size: int, seed: int) -> torch.Tensor:
    torch.manual_seed(seed)
    engine = torch.quasirandom.SobolEngine(dim, scramble=True, seed=seed)
    return engine.draw(size, dtype=torch.float64)


def optimise(problem: Problem, *, n_init: int, budget: int, seed: int) -> np.ndarray:
    """Return the value of every evaluation, in order."""
    x = initial_design(problem.dim, n_init, seed)
    y = negated_values(problem, x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while len(y) < budget:
            acquisition = LogExpectedImprovement(fitted_gp(x, y), best_f=y.max())
            new, _ = optimize_acqf(
                acquisition, unit_cube(problem.dim), q=1, num_restarts=10, raw_samples=512
            )
            x, y = torch.cat([x, new]), torch.cat([y, negated_values(problem, new)])
    return -y[:, 0].numpy()
