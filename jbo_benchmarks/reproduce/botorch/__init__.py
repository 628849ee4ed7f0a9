"""Balandat et al. (2020), BoTorch: A Framework for Efficient Monte-Carlo Bayesian Optimization."""

from jbo_benchmarks.reproduce.botorch import active, composite, dqn, noisy, saa, timing

EXPERIMENTS = {
    "hartmann": noisy.hartmann,
    "noisy": noisy.unconstrained,
    "constrained": noisy.constrained,
    "optimisers": noisy.optimisers,
    "saa": saa.main,
    "timing": timing.main,
    "composite": composite.main,
    "active": active.main,
    "dqn": dqn.main,
}
