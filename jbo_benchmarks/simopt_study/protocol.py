"""The rules of the comparison. None was chosen by looking at a method's losses."""

from jbo_benchmarks.simulations import SIMULATIONS

PROBLEMS = {one.simopt_name: one for one in SIMULATIONS.values() if one.simopt_name is not None}

# A call is one replication of the simulation. The budget is SimOpt's on all but SAN-1.
BUDGET = 1000
CHECKPOINT_EVERY = 200
CHECKPOINTS = tuple(range(CHECKPOINT_EVERY, BUDGET + 1, CHECKPOINT_EVERY))
MACRO_REPLICATIONS = 20

# jbo makes as many calls at a new point as SimOpt's random search does.
CALLS_PER_POINT = 10

# Each library scores its own recommendations with this many, as a part of the study that is timed.
TIMED_POST_REPLICATIONS = 100
# The losses that are reported come from the JAX model, with this many common to all methods.
POST_REPLICATIONS = 10_000
