"""Tables and ranks over problems, against SciPy, plain loops and parsers of the formats."""

import html
import pickle
import re

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from made_results import finals, fronts, rescored
from scipy import stats

from jbo.stats import ranks, table
from jbo.stats.rounding import with_ends, with_margin

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
BASE = np.arange(12.0)
PAIR = {"a": finals(BASE), "b": finals(BASE + 1)}


def html_cells(page):
    rows = re.findall(r"<tr>(.*?)</tr>", page, re.DOTALL)
    return [re.findall(r"<t[hd]>(.*?)</t[hd]>", row, re.DOTALL) for row in rows]


def cells(results, **options):
    return html_cells(table(results, **options)._repr_html_())


def marks(results, **options):
    return [{"<b>": "best", "<i>": "tied"}.get(cell[:3]) for cell in cells(results, **options)[1]]


def test_a_table_of_problems_that_differ_in_direction_and_budget():
    results = {
        "cost": {"a": finals(BASE), "b": finals(BASE + 1)},
        "gain": {
            "b": rescored(BASE[::-1, None] + 1, [20], -1),
            "a": rescored(BASE[:, None], [20], -1),
        },
    }
    rows, caption = table(results).split("\n\n")
    assert rows.splitlines() == [
        "problem    measure     better  budget  a            b",
        "-" * 63,
        "cost       best value  lower   3       5.5 ± 2.3 *  6.5 ± 2.3",
        "gain       true value  higher  20      5.5 ± 2.3 ~  6.5 ± 2.3 *",
        "-" * 63,
        "mean rank                              1.27         1.73",
    ]
    for fact in ("Mean", "12 replications", "95 % confidence", "Student's", "Wilcoxon", "Holm"):
        assert fact in " ".join(caption.split())


def test_the_caption_holds_what_the_problems_share():
    found = table([PAIR, PAIR], budget=2, statistic="median", level=0.9, format="markdown")
    assert "Median best value after 2 evaluations" in found
    assert "90 % confidence interval (order statistics). Lower is better." in found
    assert "test at 10 %" in found
    assert html_cells(found._repr_html_())[0] == ["problem", "a", "b"]


@given(seed=st.integers(0, 999), scale=st.integers(-9, 9), median=st.booleans())
def test_cells_are_scipys_intervals_to_two_digits_of_their_width(seed, scale, median):
    values = np.random.default_rng(seed).normal(3, size=15) * 10.0**scale
    ((cell,),) = cells(finals(values), statistic="median" if median else "mean")[1:]
    numbers = [float(number) for number in re.findall(r"-?[\d.]+(?:e-?\d+)?", cell)]
    if median:
        expected = [np.median(values), *stats.quantile_test(values).confidence_interval()]
        margin = min(expected[0] - expected[1], expected[2] - expected[0])
    else:
        margin = stats.ttest_1samp(values, 0).confidence_interval().high - values.mean()
        expected = [values.mean(), margin]
    np.testing.assert_allclose(numbers, expected, rtol=0, atol=0.051 * margin)


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        (with_margin(1.23456, 0.0123), "1.235 ± 0.012"),
        (with_margin(1.23456, 0.0996), "1.23 ± 0.10"),
        (with_margin(12345.6, 789), "12350 ± 790"),
        (with_margin(-0.0001, 0.5), "0.00 ± 0.50"),
        (with_margin(1.234e-7, 5.6e-9), "1.234e-7 ± 0.056e-7"),
        (with_margin(0.1, 1e-17), "0.1000000000 ± 0.0000000000"),
        (with_margin(2.5, 0), "2.5 ± 0"),
        (with_margin(2.5, np.nan), "2.5"),
        (with_ends(2.5, 2.25, np.inf), "2.50 [2.25, inf]"),
        (with_ends(2, 2, 2), "2 [2, 2]"),
    ],
)
def test_digits_follow_the_interval(found, expected):
    assert found == expected


@given(seed=st.integers(0, 999), sign=st.sampled_from([1, -1]))
def test_ties_with_the_best_are_those_of_wilcoxons_test_with_holms_correction(seed, sign):
    losses = np.random.default_rng(seed).normal([[0], [0.9], [1.5]], size=(3, 12))
    pairs = [(0, 1), (0, 2), (1, 2)]
    p = {pair: stats.wilcoxon(losses[pair[0]], losses[pair[1]]).pvalue for pair in pairs}
    rejected = []
    for step, pair in enumerate(sorted(p, key=p.get)):
        if p[pair] >= 0.05 / (3 - step):
            break
        rejected.append(set(pair))
    best = losses.mean(axis=1).argmin()
    expected = [None if {best, other} in rejected else "tied" for other in range(3)]
    expected[best] = "best"
    assert marks({m: finals(sign * own, sign) for m, own in enumerate(losses)}) == expected


@pytest.mark.parametrize("statistic", ["mean", "median"])
def test_failing_does_not_flatter_a_method(statistic):
    results = {
        "bold": finals([-5, -6] + [np.nan] * 10),
        "safe": finals(BASE),
        "lost": finals([np.nan] * 12),
    }
    assert marks(results, statistic=statistic) == [None, "best", None]
    bold, _, lost = cells(results, statistic=statistic)[1]
    assert bold.endswith("(10 failed)")
    assert lost == "none (12 failed)"
    assert "A failed run" in table(results, statistic=statistic, format="markdown")


def test_a_rare_failure_does_not_hand_the_row_to_a_poor_method():
    assert marks({"good": finals([np.nan, *range(39)]), "poor": finals(np.arange(40) + 99)}) == [
        "best",
        None,
    ]


def test_a_crashed_run_is_counted_apart_and_its_replication_is_not_ranked():
    crashed = finals([np.nan, 0, 0]).replace(evaluations=np.array([0, 3, 3]))
    results = {"crashed": crashed, "whole": finals([1, 1, 1])}
    assert ranks(results) == {"crashed": 1, "whole": 2}
    assert "0 ± 0 (1 not run)" in table(results)


AWKWARD = "[*a|b\\|_%&$x$#{}~^<i>`c`\n&amp;--[d](e)"
LABELS = st.text(AWKWARD, min_size=1).filter(lambda text: text == text.strip())


@given(label=LABELS)
@example(label=AWKWARD)
def test_labels_stay_text_in_markdown_and_html(label):
    markdown = pytest.importorskip("markdown")
    found = table({label: {label: PAIR["a"], "B": PAIR["b"]}}, format="markdown")
    for page in (markdown.markdown(found, extensions=["tables"]), found._repr_html_()):
        header, row = html_cells(page)
        assert len(header) == len(row) == 3
        for cell in (header[1], row[0]):
            assert "<" not in cell
            assert html.unescape(cell) == label.replace("\n", " ")
    assert "$" not in found


def test_labels_stay_text_in_latex_and_on_one_line_in_text():
    results = {AWKWARD: {"a": finals(-BASE), "b": finals(-BASE[::-1] + 0.5)}}
    lines = table(results, format="latex").splitlines()
    assert lines[7] == (
        r"{[}{*}a\textbar{}b\textbackslash{}\textbar{}\_\%\&\$x\$\#\{\}\textasciitilde{}"
        r"\textasciicircum{}\textless{}i\textgreater{}\textasciigrave{}c\textasciigrave{} \&amp;"
        r"-{}-{[}d{]}(e) & \textbf{$-$5.5 $\pm$ 2.3} & \textit{$-$5.0 $\pm$ 2.3} \\"
    )
    assert lines[3] == r"\begin{tabular}{lcc}"
    assert r"95 \% confidence" in lines[2]
    assert table(results).splitlines()[2].startswith(AWKWARD.replace("\n", " "))


def test_a_table_is_a_string_that_shows_without_quotes_and_can_be_pickled():
    found = table(PAIR)
    assert isinstance(found, str)
    assert repr(found) == found
    assert pickle.loads(pickle.dumps(found))._repr_html_() == found._repr_html_()


@given(seed=st.integers(0, 999))
def test_ranks_agree_with_counting(seed):
    generator = np.random.default_rng(seed)
    problems = []
    expected = np.zeros(3)
    for sign, count in ((1, 4), (-1, 7)):
        losses = generator.choice([0, 1, 2, np.inf], (3, count))
        values = np.where(np.isinf(losses), np.nan, sign * losses)
        problems.append({method: finals(own, sign) for method, own in enumerate(values)})
        for method, own in enumerate(losses):
            places = (losses < own).sum(axis=0) + ((losses == own).sum(axis=0) + 1) / 2
            expected[method] += places.mean() / 2
    assert ranks(problems) == pytest.approx(dict(enumerate(expected)))


def test_budgets_and_references_go_by_problem():
    late = {"a": rescored([[1, 1]], [2, 4]), "b": rescored([[2, 0]], [2, 4])}
    assert ranks({"p": late, "q": late}, budget=2)["a"] == 1
    assert ranks({"p": late, "q": late}, budget={"q": 2})["a"] == 1.5
    corners = {"a": fronts([[[0, 1]]]), "b": fronts([[[1, 0]]])}
    assert ranks([corners, corners], reference=[2, 9])["a"] == 1
    assert ranks([corners, corners], reference=[[2, 9], [9, 2]])["a"] == 1.5
    assert ranks({"p": corners}, reference={"p": [9, 2]})["a"] == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: table([]), "at least one problem"),
        (lambda: table({}), "empty dict"),
        (lambda: table(PAIR, format="csv"), "format must be"),
        (lambda: table(PAIR, statistic="mode"), "statistic must be"),
        (lambda: table(PAIR, level=95), "level must be"),
        (lambda: table(PAIR, budget=[2, 3]), "give one budget"),
        (lambda: table([PAIR, PAIR], budget=[2]), "each of the 2 problems"),
        (lambda: table({"p": PAIR}, budget={"q": 2}), r"names \['q'\]"),
        (lambda: table({"p": PAIR}, budget=4), "Problem 'p': budget is 4"),
        (lambda: table({"p": PAIR, "q": {"a": PAIR["a"]}}), "'q': Every problem needs the methods"),
        (lambda: table(PAIR | {"c": finals([1, 2])}), "as many replications"),
        (lambda: table(PAIR | {"c": finals(BASE, budget=5)}), "Pass budget="),
        (lambda: table({"p": {"a": None}}), "must be a Result"),
        (lambda: ranks({"a": PAIR["a"]}), "at least two"),
        (
            lambda: ranks(PAIR | {"c": finals(BASE * np.nan).replace(evaluations=0 * BASE)}),
            "No replication was finished",
        ),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
