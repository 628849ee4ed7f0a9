import pathlib

import public_api

PINNED = pathlib.Path(__file__).with_name("fixtures") / "public_api.txt"


def test_names_and_signatures_are_the_pinned_ones():
    pinned, found = set(PINNED.read_text(encoding="utf-8").splitlines()), set(public_api.lines())
    assert not pinned - found, "programs written against these would break"
    assert not found - pinned, "if these are meant to be public, add them to the fixture"
