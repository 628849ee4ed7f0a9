import pathlib

import public_api

FIXTURES = pathlib.Path(__file__).parents[1] / "fixtures"


def pinned(name):
    return set((FIXTURES / name).read_text(encoding="utf-8").splitlines())


def test_names_and_signatures_are_the_pinned_ones():
    promised = pinned("2d7ab9c/public_api.txt") | pinned("public_api.txt")
    found = set(public_api.lines())
    assert not promised - found, "programs written against these would break"
    assert not found - promised, "if these are meant to be public, add them to public_api.txt"
