"""What an acquisition returns: a function of points, with what else a search can use."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

ScoreFunction = Callable[[Array], Array]  # points [q, d] to one number; higher is better


@dataclasses.dataclass(frozen=True)
class Score:
    """A score function with optional parts. A plain function is a score without any.

    Attributes:
        blurred: the score as a function of the points and of a blur, which is a share of the
            values' spread. A feasibility boundary is too sharp for a local search without that.
        complete: for a one-shot score, whose function takes extra points after the batch. From a
            batch, it gives all the points to start from, and a rough score of the batch alone.
        held: [d]. The points are to have these coordinates, which the score ignores. NaN is free.
    """

    function: ScoreFunction
    blurred: Callable[[Array, Array | float], Array] | None = None
    complete: Callable[[Array], tuple[Array, Array]] | None = None
    held: Array | None = None

    def __call__(self, x: Array) -> Array:
        return self.function(x)

    @classmethod
    def of(cls, score: ScoreFunction) -> "Score":
        return score if isinstance(score, Score) else cls(score)

    @classmethod
    def blurrable(cls, blurred: Callable[[Array, Array | float], Array]) -> "Score":
        return cls(lambda x: blurred(x, 0.0), blurred=blurred)

    def at_blur(self, blur: Array | float) -> ScoreFunction:
        blurred = self.blurred
        return self.function if blurred is None else lambda x: blurred(x, blur)

    def of_batch(self) -> "Score":
        """A score of the batch alone. For a one-shot score that is its rough form."""
        if (complete := self.complete) is None:
            return self
        return Score(lambda x: complete(x)[1], held=self.held)

    def map(self, change: Callable[[ScoreFunction], ScoreFunction]) -> "Score":
        """`change` of the score of the batch. It keeps the other parts."""
        score = self.of_batch()
        if score.blurred is None:
            return dataclasses.replace(score, function=change(score.function))
        changed = Score.blurrable(lambda x, blur: change(score.at_blur(blur))(x))
        return dataclasses.replace(changed, held=score.held)


def hold(x: Array, held: Array | None) -> Array:
    """Points [q, d] with the coordinates that are `held`, wherever that is not NaN."""
    if held is None:
        return x
    held = jnp.broadcast_to(held, x.shape)
    return jnp.where(jnp.isnan(held), x, held)
