"""What BOFiP carries from one call to the next. This is bookkeeping, and is not in the paper."""

from typing import NamedTuple

from jax import Array

from jbo._domain import Batch, Domain
from jbo.algorithms.bofip.allocation import Allocation
from jbo.algorithms.bofip.fictitious_play import Play
from jbo.algorithms.bofip.local_search import CoordinateSearch
from jbo.algorithms.bofip.memo import Memo
from jbo.algorithms.parts.elite import Elite


class BOFiPState(NamedTuple):
    """The state of a run. It holds no history, so that it stays small in a long one.

    Attributes:
        domain: the problem's domain.
        play: the state of the paper's algorithm.
        memo: the most recent evaluations.
        elite: the best few points so far.
        evaluated_joint_reply: the last joint reply [d] that was evaluated. It is NaN until there
            is one, and stays so unless the settings make it the result.
        local_search: the state of the local replies.
        allocation: how the evaluations are shared between whole-range and local replies.
    """

    domain: Domain
    play: Play
    memo: Memo
    elite: Elite
    evaluated_joint_reply: Array
    local_search: CoordinateSearch
    allocation: Allocation


class Proposal(NamedTuple):
    """The outcome of one step, before points that are already known are left out.

    Attributes:
        batch: the points that the step needs the values of.
        point_hashes: of those points.
        state: the state after the step.
    """

    batch: Batch
    point_hashes: Array
    state: BOFiPState
