"""Mathesen, Pedrielli and Smith, Scaling Bayesian Optimization with Game Theory."""

from jbo_benchmarks.reproduce.bofip import beyond, functions, networks, rivals

EXPERIMENTS = {
    "functions": functions.main,
    "rivals": rivals.main,
    "networks": networks.main,
    "ellipsoid": beyond.ellipsoid,
    "auto": beyond.auto,
}
