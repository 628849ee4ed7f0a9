"""Chen, Mak and Wu, A Hierarchical Expected Improvement Method for Bayesian Optimization."""

from jbo_benchmarks.reproduce.hei import cost, functions, heating

EXPERIMENTS = {"functions": functions.main, "wafer": heating.main, "cost": cost.main}
