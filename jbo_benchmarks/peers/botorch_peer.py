"""BoTorch as its tutorials set it up: SingleTaskGP, and 10 restarts from 512 raw samples."""

import warnings
from typing import Any

import numpy as np
import torch
from botorch import acquisition as acquisitions
from botorch.acquisition.multi_objective import IdentityMCMultiOutputObjective
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.fit import fit_fully_bayesian_model_nuts, fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.fully_bayesian import SaasFullyBayesianSingleTaskGP
from botorch.optim import optimize_acqf
from botorch.utils.multi_objective import infer_reference_point, is_non_dominated
from gpytorch.kernels import MaternKernel, ScaleKernel
from gpytorch.mlls import ExactMarginalLogLikelihood

from jbo_benchmarks.problems.synthetic import Problem


def unit_cube(dim: int) -> torch.Tensor:
    return torch.stack([torch.zeros(dim), torch.ones(dim)]).double()


def fitted_gp(x: torch.Tensor, y: torch.Tensor) -> SingleTaskGP:
    model = SingleTaskGP(x, y)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def saas_lengthscale(x: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    """After a fit by NUTS with BoTorch's default settings."""
    standardised = (y - y.mean()) / y.std(ddof=1)
    model = SaasFullyBayesianSingleTaskGP(torch.tensor(x), torch.tensor(standardised[:, None]))
    fit_fully_bayesian_model_nuts(model, disable_progbar=True, seed=seed)
    return model.median_lengthscale.detach().numpy()


def negated_values(problem: Problem, x: torch.Tensor) -> torch.Tensor:
    """BoTorch maximises, over the unit cube."""
    low, high = np.array(problem.bounds).T
    values = [[-problem.function(low + u * (high - low))] for u in x.numpy()]
    return torch.tensor(values, dtype=x.dtype)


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
            acquisition = acquisitions.LogExpectedImprovement(fitted_gp(x, y), best_f=y.max())
            new, _ = optimize_acqf(
                acquisition, unit_cube(problem.dim), q=1, num_restarts=10, raw_samples=512
            )
            x, y = torch.cat([x, new]), torch.cat([y, negated_values(problem, new)])
    return -y[:, 0].numpy()


def matching_gp(x: np.ndarray, y: np.ndarray, settings: dict[str, Any]) -> SingleTaskGP:
    """A Matérn 5/2 GP of −y, at the settings that jbo's `gaussian_posterior` takes."""
    kernel = ScaleKernel(MaternKernel(nu=2.5, ard_num_dims=x.shape[1]))
    model = SingleTaskGP(
        torch.tensor(x), torch.tensor(-y[:, None]), covar_module=kernel, outcome_transform=None
    )
    given = {name: torch.tensor(np.array(value, float)) for name, value in settings.items()}
    kernel.base_kernel.lengthscale = given["lengthscale"]
    kernel.outputscale = given["amplitude"] ** 2
    model.likelihood.noise = given["noise"] ** 2
    model.mean_module.constant = -given["mean"]
    return model.eval()


def choose_batch(
    name: str, model: SingleTaskGP, size: int, timeout: float | None = None
) -> np.ndarray:
    """By qLogEI, qLogNEI or qKG, with 512 samples or 64 fantasies, BoTorch's defaults."""
    (x,), y = model.train_inputs, model.train_targets
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if name == "qLogEI":
            acquisition = acquisitions.qLogExpectedImprovement(model, best_f=y.max())
        elif name == "qLogNEI":
            acquisition = acquisitions.qLogNoisyExpectedImprovement(model, X_baseline=x)
        else:
            acquisition = acquisitions.qKnowledgeGradient(model, num_fantasies=64)
        cube = unit_cube(x.shape[1])
        return optimize_acqf(
            acquisition, cube, q=size, num_restarts=10, raw_samples=512, timeout_sec=timeout
        )[0].numpy()


def optimise_noisy(
    problem: Problem, *, noise: float, n_init: int, budget: int, batch_size: int, seed: int
) -> float:
    """qLogNEI's noiseless value at the observed point of best posterior mean."""
    x = initial_design(problem.dim, n_init, seed)
    y = torch.empty(0, 1, dtype=torch.float64)
    while True:
        values = negated_values(problem, x[len(y) :])
        y = torch.cat([y, values + noise * torch.randn_like(values)])
        model = fitted_gp(x, y)
        if len(y) >= budget:
            return -float(negated_values(problem, x)[model.posterior(x).mean.argmax()])
        x = torch.cat([x, torch.tensor(choose_batch("qLogNEI", model, batch_size))])


class FrontOptimiser:
    """qLogNEHVI after 2d + 2 Sobol points. Like its rivals, it infers the reference point."""

    def __init__(self, task: Any, seed: int, is_noisy: bool) -> None:
        self._space, self._objectives = task.space, task.objectives
        self._design = initial_design(len(task.space), 2 * len(task.space) + 2, seed)
        self._x: list[torch.Tensor] = []
        self._y: list[np.ndarray] = []

    def ask(self, count: int) -> list[tuple[Any, dict[str, float]]]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            told = len(self._x)
            x = self._design[told] if told < len(self._design) else self._chosen()
        pairs = zip(self._space.items(), x.tolist(), strict=True)
        return [(x, {name: one.low + u * (one.high - one.low) for (name, one), u in pairs})]

    def tell(self, x: torch.Tensor, values: np.ndarray) -> None:
        self._x.append(x)
        self._y.append(-values)

    def recommend(self) -> None:
        return None

    def _chosen(self) -> torch.Tensor:
        x, y, count = torch.stack(self._x), torch.tensor(np.array(self._y)), self._objectives
        is_feasible = (y[:, count:] >= 0).all(dim=1)
        values = y[is_feasible if is_feasible.any() else slice(None), :count]
        limits = [lambda draws, at=at: -draws[..., at] for at in range(count, y.shape[1])]
        acquisition = qLogNoisyExpectedHypervolumeImprovement(
            fitted_gp(x, y),
            ref_point=infer_reference_point(values[is_non_dominated(values)]),
            X_baseline=x,
            objective=IdentityMCMultiOutputObjective(list(range(count))),
            constraints=limits or None,
            prune_baseline=True,
        )
        cube = unit_cube(x.shape[1])
        return optimize_acqf(acquisition, cube, q=1, num_restarts=10, raw_samples=512)[0][0]
