"""The MamBO paper: a model aggregation approach to high-dimensional, large-scale optimisation."""

from jbo_benchmarks.reproduce.mambo import batches, comparison, scaling, timing, uncertainty

EXPERIMENTS = {
    "uncertainty": uncertainty.main,
    "comparison": comparison.main,
    "batches": batches.main,
    "time": timing.main,
    "scaling": scaling.main,
}
