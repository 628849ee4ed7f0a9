"""BoTorch's multi-fidelity max-value entropy search, in the form of its lower bound."""

import warnings
from collections.abc import Callable

import numpy as np
import torch
from botorch.acquisition import InverseCostWeightedUtility, PosteriorMean
from botorch.acquisition.max_value_entropy_search import qMultiFidelityLowerBoundMaxValueEntropy
from botorch.acquisition.utils import project_to_target_fidelity
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskMultiFidelityGP
from botorch.models.cost import AffineFidelityCostModel
from botorch.optim import optimize_acqf
from gpytorch.mlls import ExactMarginalLogLikelihood

from jbo_benchmarks.peers.botorch_peer import initial_design, unit_cube


def optimise(
    evaluate: Callable[[np.ndarray], float], dim: int, lowest: float, max_cost: float, seed: int
) -> None:
    """The last coordinate is the fidelity. It ends with its model's optimum, at the top."""
    bounds = unit_cube(dim + 1)
    bounds[0, -1] = lowest
    x = bounds[0] + initial_design(dim + 1, 2 * dim + 2, seed) * (bounds[1] - bounds[0])
    y = torch.tensor([[-evaluate(point)] for point in x.numpy()], dtype=x.dtype)
    cost = InverseCostWeightedUtility(AffineFidelityCostModel({dim: 1.0}, fixed_cost=0.0))
    search = {"q": 1, "num_restarts": 10, "raw_samples": 512}

    def at_top(X: torch.Tensor) -> torch.Tensor:
        return project_to_target_fidelity(X, {dim: 1.0}, d=dim + 1)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while True:
            model = SingleTaskMultiFidelityGP(x, y, data_fidelities=[dim])
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            candidates = torch.rand(1000, dim, dtype=x.dtype)
            acquisition = qMultiFidelityLowerBoundMaxValueEntropy(
                model, candidates, cost_aware_utility=cost, project=at_top
            )
            new = optimize_acqf(acquisition, bounds, **search)[0]
            if x[:, -1].sum() + new[0, -1] > max_cost - 1:
                break
            x, y = torch.cat([x, new]), torch.cat([y, y.new([[-evaluate(new[0].numpy())]])])
        best = optimize_acqf(PosteriorMean(model), bounds, fixed_features={dim: 1.0}, **search)[0]
    evaluate(best[0].numpy())
