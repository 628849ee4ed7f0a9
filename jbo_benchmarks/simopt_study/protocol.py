"""The rules of the comparison. They were fixed before any method had been run."""

from jbo_benchmarks.simulations import SIMULATIONS

PROBLEMS = {one.simopt_name: one for one in SIMULATIONS.values() if one.simopt_name is not None}

# A call is one replication of the simulation. The budget is SimOpt's on all but SAN-1.
BUDGET = 1000
CHECKPOINT_EVERY = 200
CHECKPOINTS = tuple(range(CHECKPOINT_EVERY, BUDGET + 1, CHECKPOINT_EVERY))
MACRO_REPLICATIONS = 20

# Each of Auto's evaluations is a mean of as many calls as SimOpt's random search takes at a point.
CALLS_PER_EVALUATION = 10

# Each library scores its own recommendations with this many, as a part of the study that is timed.
TIMED_POST_REPLICATIONS = 100
# The losses that are reported come from the JAX model, with this many common to all methods.
POST_REPLICATIONS = 10_000
