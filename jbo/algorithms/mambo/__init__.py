"""Model aggregation in Bayesian optimisation (Wang, Zhang, Ng and Pedrielli).

Start with `algorithm.py`, which has the paper's Algorithm 4 line by line. It builds on these files:

- `settings.py`: what `MamBO`'s arguments resolve to.
- `state.py`: what is kept between rounds.
- `models.py`: the settings of the aggregated model.
- `allocation.py`: the formulas of the allocation stage.

These are jbo's additions to the paper:

- `constants.py`: the numbers of jbo's form, such as those of its priors.
- `subspace.py`: a wide box is searched in a subspace, which grows.
- `noise_detection.py`: replication stops if the objective turns out to be noiseless.
- `recommendation.py`: the model chooses the result, and not the sample means.
"""

from jbo.algorithms.mambo.algorithm import MamBO
from jbo.algorithms.mambo.state import MamBOState

# Pickles of earlier releases look for `MamBO` and its state in this module.
__all__ = ["MamBO", "MamBOState"]
