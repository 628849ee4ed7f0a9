"""What MamBO keeps between rounds."""

from typing import NamedTuple

from jax import Array

from jbo._domain import Domain
from jbo.algorithms.bo import BOState
from jbo.algorithms.parts.sketch import Sketch
from jbo.models.data import Dataset


class MamBOState(NamedTuple):
    """The evaluations, and the state of the search that chooses new points.

    Attributes:
        domain: the problem's.
        data: a row for every call of the objective, replicates included.
        search: the state of the search stage. It is stored without data, and is given the sample
            means in each round.
        earned: how many extra replicates are due. It may hold a fraction.
        initial_check: the first fit's held-out R² and coverage [..., 2]; NaN before that fit.
        sketch: the subspace that is searched, which may be the whole space.
        grown_at: how many distinct points there were when the subspace last grew.
    """

    domain: Domain
    data: Dataset
    search: BOState
    earned: Array
    initial_check: Array
    sketch: Sketch
    grown_at: Array


def with_data(search: BOState, means: Dataset | None) -> BOState:
    """The state of the search with the sample `means` as its data, or with None to be stored."""
    return search._replace(data=means)  # type: ignore[arg-type]
