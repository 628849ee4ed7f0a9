"""What jbo gains from structure, cheap looks, earlier runs and gradients."""

from jbo_benchmarks.offers import (
    candidates,
    conditional,
    curves,
    fidelity,
    gradients,
    pairs,
    pruning_pairs,
    related,
)

EXPERIMENTS = {
    "conditional": conditional.main,
    "candidates": candidates.main,
    "curves": curves.main,
    "pruning_pairs": pruning_pairs.main,
    "fidelity": fidelity.main,
    "related": related.main,
    "gradients": gradients.main,
    "pairs": pairs.main,
}
