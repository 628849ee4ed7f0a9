"""The manual's tables, pictures and headline figures are what the stored rows give."""

import pathlib
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jbo_benchmarks.manual import pages
from jbo_benchmarks.manual.exhibits import HEADLINES, PASSAGES, PICTURES, cells
from jbo_benchmarks.manual.rows import Rows
from jbo_benchmarks.peers import stored
from jbo_benchmarks.runner import BenchmarkError

ROOT = pathlib.Path(__file__).parents[2]
TEXTS = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in pages.pages(ROOT)
}
RUN_THE_COMMAND = "Run `python -m jbo_benchmarks manual`."


@pytest.mark.parametrize("page", [page for page in TEXTS if "<!-- generated" in TEXTS[page]])
def test_a_page_holds_what_the_rows_give(page):
    assert TEXTS[page] == pages.with_passages(TEXTS[page]), RUN_THE_COMMAND


@pytest.mark.parametrize("picture", PICTURES)
def test_a_picture_was_drawn_from_the_rows(picture):
    assert pages.shows_the_stored_rows(ROOT, picture), RUN_THE_COMMAND
    assert any(f"images/{picture}.png" in text for text in TEXTS.values())


def test_each_passage_stands_once():
    names = [name for text in TEXTS.values() for name in pages.PASSAGE.findall(text)]
    assert sorted(names) == sorted(PASSAGES)


def test_the_readmes_figures_stand_in_the_pages_that_it_links():
    figures = re.findall(r"^- (.*) \(\[How\]\((.*)#.*\)\)$", TEXTS["README.md"], re.MULTILINE)
    assert len(figures) == len(HEADLINES) <= 5
    for sentence, page in figures:
        assert sentence in TEXTS[page]


def test_no_table_of_results_is_written_by_hand():
    results = [
        "docs/benchmarks.md",
        "docs/corpus.md",
        *filter(re.compile("/methods/").search, TEXTS),
    ]
    for page in results:
        by_hand = pages.PASSAGE.sub("", TEXTS[page])
        assert not re.findall(r"±|\| *[−+*]*\d[\d.,]* *(?:s|%|×)? *\**\|", by_hand), page


def rows_of(**results):
    return Rows({(name, "bowl"): stored.Entry(own, "", 0, "") for name, own in results.items()})


def test_a_changed_row_changes_its_table_and_outdates_its_picture(tmp_path, monkeypatch):
    entries = Rows.load("mambo").entries
    monkeypatch.setattr(stored, "DIRECTORY", tmp_path)
    Rows(entries).save("mambo")
    page = TEXTS["docs/methods/mambo.md"]
    assert pages.with_passages(page) == page
    assert pages.shows_the_stored_rows(ROOT, "mambo")

    entries["HeSBO", "camel"].results[3] = 12345.0
    Rows(entries).save("mambo")
    assert "(12,345)" in pages.with_passages(page)
    assert not pages.shows_the_stored_rows(ROOT, "mambo")


def test_methods_with_other_seeds_cannot_share_a_table():
    with pytest.raises(BenchmarkError, match="the same seeds"):
        rows_of(first=[1.0, 2.0], second=[1.0, 2.0, 3.0])


@pytest.mark.parametrize(
    ("page", "message"),
    [
        ("<!-- generated: misspelt -->\n<!-- end -->", "no passage 'misspelt'"),
        ("<!-- generated: hei -->\nProse.\n<!-- generated: mabo -->\n<!-- end -->", "has no <!--"),
    ],
)
def test_a_wrong_marker_is_refused_before_any_prose_is_lost(page, message):
    with pytest.raises(BenchmarkError, match=message):
        pages.with_passages(page)


@pytest.mark.parametrize(("maximize", "marks"), [(False, ["**", "*", ""]), (True, ["", "", "**"])])
def test_the_best_is_bold_and_those_not_shown_to_be_worse_are_italic(maximize, marks):
    low = np.arange(1.0, 13.0)
    samples = {"low": low, "level": low + np.tile([0.3, -0.2], 6), "high": low + 5}
    table = cells.comparison(
        rows_of(low=list(low)), {"bowl": samples}, "value", cells.MEAN, maximize=maximize
    )
    assert re.findall(r"\| (\**)\d", table.splitlines()[-1]) == marks


@given(st.floats(1e-3, 1e6), st.sampled_from([-1, 1]))
def test_a_number_keeps_two_digits(size, sign):
    written = cells.number(sign * size).replace("−", "-").replace(",", "")
    assert float(written) == pytest.approx(sign * size, rel=0.05)


def test_tiny_numbers_and_margins_are_written_as_in_a_paper():
    assert cells.number(9.6e-7) == "1·10⁻⁶"
    # The margin is t(0.975, 2) / √3 = 2.48.
    assert cells.with_margin(np.array([-11.0, -10.0, -9.0])) == "−10.0 ± 2.5"
