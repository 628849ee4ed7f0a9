"""The centred design covers the choices of every category evenly."""

import itertools

import jax
import numpy as np
import pytest

import jbo
from jbo.algorithms.parts.design import design_points
from jbo.compiled.shapes import Shapes
from jbo.spaces.space import Space

SEEDS = 100
CHOICES = {"a": 3, "b": 3, "c": 2, "d": 2, "e": 5, "f": 12}
FLAT = {"x": jbo.Real(0, 1), "n": jbo.Integer(0, 9)} | {
    name: jbo.Categorical(range(count)) for name, count in CHOICES.items()
}
NESTED = {
    "leaf": jbo.Categorical(list("pqr"), when={"branch": ["u", "v"]}),
    "branch": jbo.Categorical(list("uvw"), when={"root": ["left"]}),
    "root": jbo.Categorical(["left", "right"]),
    "rate": jbo.Real(0, 1, when={"root": ["right"]}),
    "depth": jbo.Integer(1, 4),
    "deep": jbo.Categorical(list("ghij"), when={"depth": [3, 4]}),
    "epochs": jbo.Fidelity(1, 9),
}


def designs(space, count, design="centred", *, padded=True, seeds=SEEDS):
    """[seeds, count, d], with the layout of the space as traced data."""
    domain = Shapes(jbo.Auto(), space.domain(), count, may_pad=padded).domain
    draw = jax.vmap(lambda key, own: design_points(key, own, count, design, 10), (0, None))
    x = np.array(jax.jit(draw)(jax.random.split(jax.random.key(0), seeds), domain))
    assert np.all(x[..., space.dim :] == 0.5)
    return x[..., : space.dim]


def assert_even(codes, choices):
    """In every prefix, the counts of the choices differ by at most one."""
    counts = np.cumsum(np.array(codes)[:, None] == np.arange(choices)[None], axis=0)
    assert np.ptp(counts, axis=1).max() <= 1


@pytest.fixture(scope="module")
def flat():
    """For each parameter, its codes [seeds, points]."""
    space = Space(FLAT)
    codes = np.array([list(map(space.decode, x)) for x in designs(space, 36)])
    return dict(zip(FLAT, np.moveaxis(codes, 2, 0), strict=True))


@pytest.mark.parametrize("name", CHOICES)
def test_every_prefix_is_even_and_any_choice_may_come_first(flat, name):
    for codes in flat[name]:
        assert_even(codes, CHOICES[name])
    assert len(set(flat[name][:, 0])) == CHOICES[name]


def test_parameters_are_not_in_lockstep(flat):
    for first, second in itertools.combinations("abcde", 2):
        runs = zip(flat[first], flat[second], strict=True)
        pairs = [len(set(zip(*run, strict=True))) for run in runs]
        assert min(pairs) > max(CHOICES[first], CHOICES[second])
        assert np.mean(pairs) > 0.9 * CHOICES[first] * CHOICES[second]


def test_other_parameters_keep_their_sobol_points_after_the_centre():
    space = Space(FLAT)
    centred, sobol = (designs(space, 8, design, seeds=2) for design in ("centred", "sobol"))
    assert np.all(centred[:, 0, 0] == 0.5)
    np.testing.assert_array_equal(centred[:, 1:, :2], sobol[:, 1:, :2])


def test_neither_the_budget_nor_padding_changes_the_points():
    space = Space(FLAT)
    short, long = designs(space, 7, padded=False, seeds=2), designs(space, 20, seeds=2)
    np.testing.assert_array_equal(short, long[:, :7])


def test_a_conditional_category_is_even_among_the_points_that_have_it():
    space = Space(NESTED)
    for x in designs(space, 40, seeds=20):
        points = list(map(space.decode, x))
        np.testing.assert_allclose(x[:, :-1], np.array(list(map(space.encode, points)))[:, :-1])
        columns = dict(zip(NESTED, zip(*points, strict=True), strict=True))
        active = {name: [one for one in own if one is not None] for name, own in columns.items()}
        for name in ("root", "branch", "leaf", "deep"):
            assert_even(active[name], len(NESTED[name].choices))
        assert len(set(active["rate"])) == 20


@pytest.mark.slow
def test_a_default_study_with_a_fidelity_starts_with_every_choice():
    space = {
        "kind": jbo.Categorical(list("abcde")),
        "x": jbo.Real(0, 1),
        "epochs": jbo.Fidelity(1, 9),
    }
    study = jbo.Study(space, seed=0)
    trials = [study.ask().params for _ in range(5)]
    assert {params["kind"] for params in trials} == set("abcde")
    assert [params["epochs"] for params in trials] == [9, 1, 1, 1, 1]
