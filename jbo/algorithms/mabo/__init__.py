"""Multi-agent Bayesian optimisation over a partition of the space (Nambiraja 2024).

Start with `thesis.py`, which has the algorithm step by step. It builds on these files:

- `algorithm.py`: the public class `MABO`.
- `settings.py`: what its arguments resolve to.
- `tree.py`: the partition, and the agents on it.
- `local.py`: the regions' GPs.
- `trajectory.py`: what a rollout has imagined so far.

These are jbo's additions to the thesis:

- `constants.py`: the numbers of jbo's form, such as those of its priors.
- `look_ahead.py`: by default there are no rollouts.
- `posterior_draws.py`: rollouts that draw their values, and sum the discounted EI.
- `pool.py`: rollouts choose among fixed candidates.
- `refinement.py`: the winning candidates are improved before they are evaluated.
"""
