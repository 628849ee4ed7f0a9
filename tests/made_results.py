"""Results with chosen values, so that tests of statistics are exact and compile nothing."""

import numpy as np

import jbo


def observed(ys, sign=1, **fields):
    """A sweep of one objective, from its values [R, n]. NaN is an infeasible evaluation."""
    ys = np.asarray(ys, float)
    best = sign * np.fmin.accumulate(sign * ys, axis=1)
    directions = np.full((len(ys), 1), sign)
    return _result(ys, y=best[:, -1], best_so_far=best, directions=directions).replace(**fields)


def finals(values, sign=1, budget=3):
    """A noiseless sweep whose replications end at these values."""
    return observed(np.repeat(np.asarray(values, float)[:, None], budget, axis=1), sign)


def rescored(true_values, at, sign=1, **fields):
    """A noisy sweep with these true values [R, K]. All that it observed was 100, or −100."""
    true_values = np.asarray(true_values, float)
    result = observed(np.full((len(true_values), at[-1]), 100 * sign), sign, noisy=True)
    return result.replace(recommended_at=np.array(at), true_values=true_values, **fields)


def fronts(ys, signs=(1, 1), **fields):
    """A sweep of several objectives, from their values [R, n, m]."""
    ys = np.asarray(ys, float)
    losses = ys * signs
    gaps = losses[:, :, None] - losses[:, None]
    is_beaten = ((gaps >= 0).all(axis=-1) & (gaps > 0).any(axis=-1)).any(axis=-1)
    pareto = ~is_beaten & np.isfinite(ys).all(axis=-1)
    directions = np.tile(signs, (len(ys), 1))
    return _result(ys, y=ys[:, 0], pareto=pareto, directions=directions).replace(**fields)


def _result(ys, **fields):
    count, budget = ys.shape[:2]
    return jbo.Result(
        x=np.zeros((count, 1)),
        xs=np.tile(np.arange(budget, dtype=np.float32)[:, None], (count, 1, 1)),
        ys=ys,
        replicates=np.ones(count, int),
        standard_error=np.full(count, np.nan),
        success=np.isfinite(ys).reshape(count, -1).any(axis=1),
        evaluations=np.full(count, budget),
        failures=np.zeros(count, int),
        diagnostics={},
        **fields,
    )
