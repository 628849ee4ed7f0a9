"""CSV, TSV and Excel files, as people save them."""

import math
import warnings
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from study_workers import LINE, RANDOM

import jbo
from jbo.storage.tables import files, text_files
from jbo.storage.tables.numerals import Numerals

SPACE = {"x": jbo.Real(0, 2000), "kind": jbo.Categorical(["3.10", "3.1", "01", "1", "é"])}
CLEAN = "x,kind,value,note\n1234.5,3.10,-0.25,\n0.5,01,1.125,é\n2,é,3,\n"
EXPECTED = [(1234.5, "3.10", -0.25, ""), (0.5, "01", 1.125, "é"), (2, "é", 3, "")]
GERMAN = CLEAN.replace(",", ";").replace(".5", ",5").replace(".25", ",25").replace(".125", ",125")
KINDS = "csv", "tsv", "xlsx"


def imported(tmp_path, content, space=SPACE, **options):
    (path := tmp_path / "a.csv").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return jbo.Study(space, algorithm=RANDOM).add_file(path, **options)


def workbook(path, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        GERMAN,
        GERMAN.replace("1234,5", "1.234,5"),
        GERMAN.replace("1234,5", "1\xa0234,5"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("é", "e\N{COMBINING ACUTE ACCENT}"),
        CLEAN.replace("\n", ",\r\n"),
        CLEAN.replace("\n", "\r").replace(",", ", "),
        CLEAN.replace("-", "\N{MINUS SIGN}") + ",,,\n \n",
        f'"Run 3" of x, by hand\n\n{CLEAN}',
        f"sep=;\n{GERMAN}",
    ],
)
def test_a_variant_reads_as_the_clean_file(tmp_path, content):
    found = [(*t.params.values(), t.value, t.note) for t in imported(tmp_path, content)]
    assert found == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;kind;value\n1.000;1;2\n", "line 2, column 'x': '1.000' could be 1 or 1000"),
        ('x,kind,value\n"1,000",1,2\n', "could be 1000 or 1"),
        (CLEAN.replace("-0.25", "#DIV/0!"), "line 2, column 'value': '#DIV/0!' is not a number"),
        (CLEAN.replace("-0.25", "-0,25"), "line 2 has 5 cells"),
        (CLEAN.replace("3.10", "3.100"), r"could be any of \['3.10', '3.1'\]"),
        ("x;kind;value\n12.34567;1;1,234\n", "could be 1234 or 1.234"),
        ("number,x,kind,value\n0,1,1,2\nMean,1,1,2\n", "'Mean' is no trial"),
        (CLEAN[:-4], "line 4 has 2 cells"),
        (CLEAN.replace("é\n", '"é\n'), "unclosed quote"),
        (CLEAN.replace("value", "result"), r"lacks the columns \['value'\]"),
        ("x,kind,value,note\n1,1,2,Öl\n".encode("cp1252"), "line 2 is not in .* utf-8.*encoding="),
        (CLEAN.encode("utf-8-sig") + b"1,\xe9,2,\n", "line 5 is not in the encoding utf-8"),
        ("x,kind,value\n20 °C,?,0.5 g\n1,1,2\n", "line 2, column 'x': '20 °C' is not a number"),
        ("x,kind,value\nhot,01,crashed\n1,1,2\n", "line 2, column 'x': 'hot' is not a number"),
        ("x,kind,value\n1,1,2\nmm,,%\n", "line 3, column 'x': 'mm' is not a number"),
        ("", "empty"),
        (b"PK\x03\x04 cut off", "no sound .xlsx"),
    ],
)
def test_a_fault_is_named(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"(?s)Nothing was added.*{message}"):
        imported(tmp_path, content)


def test_options_settle_what_a_file_leaves_open(tmp_path):
    text = "x;kind;value\n1.000;é;2\n".encode("cp1252")
    for decimal, x in ((".", 1), (",", 1000)):
        assert imported(tmp_path, text, decimal=decimal, encoding="cp1252")[0].params["x"] == x


@given(st.floats(allow_nan=False), st.sampled_from(["{!r}", "{:,.4f}", "{:.5e}"]), st.booleans())
def test_a_number_is_read_back_in_either_convention(number, form, is_german):
    text = form.format(number)
    written = text.translate(str.maketrans(".,", ",.")) if is_german else text
    assert Numerals(None, ["0,5" if is_german else "0.5"])(written) == float(text.replace(",", ""))


def test_the_users_own_words_and_columns_are_theirs(tmp_path):
    space = {"job": jbo.Categorical(["WAITING", "b"])}
    text = "job,value,State,status\nWAITING, n/a,running,failed\nb,N/a,Texas,ok\nb,1,,\n"
    with pytest.warns(UserWarning, match=r"ignored: \['State', 'status'\]"):
        trials = imported(tmp_path, text, space)
    assert [trial.status for trial in trials] == ["failed", "failed", "complete"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_round_trip_keeps_everything_and_text_stays_text(tmp_path, kind):
    choices = ["=1+1", "'x", 1, "1", None, "None", (8, 8), True, " a", "a"]
    space = {"@c": jbo.Categorical(choices), "gain": jbo.Real(0, 9)}
    goals = {"objectives": {"gain": "max"}, "limits": {"ok": True}}
    study, path = jbo.Study(space, algorithm=RANDOM, **goals), tmp_path / f"a.{kind}"
    for index, choice in enumerate(choices):
        metrics = {
            "gain": [1.125, math.inf][index % 2],
            "ok": index > 2,
            "id": "3.10",
            "status": [1],
        }
        note = ["-2+3", 'a\t"b",\nc\x1b', "#N/A"][index % 3]
        study.add({"@c": choice, "gain": 1.125}, metrics, standard_error=index or None, note=note)
    study.abandon(study.ask(2, fixed={"gain": 2})[0])
    study.to_file(path)
    if kind == "xlsx":
        written = [cell for row in openpyxl.load_workbook(path).active.rows for cell in row]
        assert not {"f", "e"} & {cell.data_type for cell in written}
    else:
        written = pd.read_csv(path, sep=",\t"[kind == "tsv"], dtype=str, header=None).to_numpy()
        assert not any(str(cell).startswith(("=", "@", "-")) for cell in written.ravel())
    copy = jbo.Study(space, algorithm=RANDOM, **goals).add_file(path)
    assert repr(copy) == repr(study.trials)
    assert [(t.asked_at, t.told_at) for t in copy] == [
        (t.asked_at, t.told_at) for t in study.trials
    ]
    assert str(study.add_file(path)) == "0 added, 0 completed, 0 corrected, 12 passed over"


@pytest.mark.parametrize("digits", [2, 3])
def test_a_rounded_sheet_completes_and_then_corrects(digits):
    study = jbo.Study(LINE, algorithm=RANDOM, seed=0)
    done, asked = study.tell(study.ask(), 1 / 3), study.ask(3)
    table = study.to_dataframe().round(digits)
    table.loc[1:2, "value"] = 0.12, 5.0
    report = study.add_dataframe(table)
    assert (report.added, report.corrected, report.passed_over) == ([], [], [done, asked[2]])
    assert [t.params["x"] for t in report.completed] == list(table.x[1:3])
    table.loc[1, "value"], table.loc[2, "note"] = 1.2, "checked"
    with pytest.warns(UserWarning, match=r"corrected the trials \[1, 2\]"):
        first, second = study.add_dataframe(table).corrected
    assert (first.value, first.earlier_values) == (1.2, [0.12])
    assert (second.value, second.earlier_values, second.note) == (5, [], "checked")
    assert len(study.trials) == 4


def test_an_exported_file_is_known_whatever_was_run_and_undoes_no_correction(tmp_path):
    study, path = jbo.Study(LINE, algorithm=RANDOM, seed=0), tmp_path / "a.csv"
    study.tell(study.ask(2)[0], 0.12)
    study.to_file(path)
    study.correct(0, 1.2)
    table = pd.read_csv(path)
    table.loc[1, ["x", "value"]] = 0.125, 7
    table.to_csv(path)
    with pytest.warns(UserWarning, match="from before"):
        (told,) = study.add_file(path)
    assert (told.number, told.params, study.trials[0].value) == (1, {"x": 0.125}, 1.2)


@pytest.mark.parametrize("numbers", [{}, {"number": [1, 2, 3]}])
def test_a_second_import_adds_nothing_and_replicates_stay(numbers):
    study, table = (
        jbo.Study(LINE, algorithm=RANDOM),
        pd.DataFrame({"x": 0.5, "value": [1, 1, 2]} | numbers),
    )
    assert len(study.add_dataframe(table).added) == 3
    with pytest.warns(UserWarning, match="not added again"):
        again = study.add_dataframe(table)
    assert (again, again.passed_over) == ([], study.trials)
    with warnings.catch_warnings(action="ignore"):
        more = study.add_dataframe(pd.concat([table, pd.DataFrame({"x": [0.5], "value": [1]})]))
    assert [trial.number for trial in more] == [3]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([1, "01", "#DIV/0!"], "cell C3, column 'value': '#DIV/0!'"),
        ([1, "01", "=A3*2"], "cell C3, column 'value': its formula has no stored value"),
        ([1, 3.1, 2], "cell B3, column 'kind': 3.1 could be any of"),
        ([1, "01", pd.Timestamp(2026, 1, 2)], "cell C3.*not a number"),
    ],
)
def test_a_workbooks_faulty_cell_is_named(tmp_path, row, message):
    path = workbook(tmp_path / "a.xlsx", ["A title"], ["x", "kind", "value"], row)
    with pytest.raises(ValueError, match=message):
        jbo.Study(SPACE, algorithm=RANDOM).add_file(path)


def test_a_formulas_stored_value_is_read_from_the_sheet_that_is_meant(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "a.xlsx", ["x", "value"], [0.5, "=A2*3"]))
    book.copy_worksheet(book.active).title = "second"
    book.save(tmp_path / "a.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            content = old.read(name).replace(b"<v></v>", b"<v/>").replace(b"<v />", b"<v/>")
            new.writestr(name, content.replace(b"<v/>", b"<v>1.5</v>"))
    with pytest.raises(ValueError, match="sheet="):
        jbo.Study(LINE, algorithm=RANDOM).add_file(tmp_path / "b.xlsx")
    assert (
        jbo.Study(LINE, algorithm=RANDOM).add_file(tmp_path / "b.xlsx", sheet="second")[0].value
        == 1.5
    )


@pytest.mark.parametrize(("module", "name"), [(files, "MAX_BYTES"), (text_files, "MAX_ROWS")])
def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch, module, name):
    monkeypatch.setattr(module, name, 2)
    with pytest.raises(ValueError, match="limits are 100,000 rows and 100 MB"):
        imported(tmp_path, CLEAN)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("numbers", [{}, {"number": [0, 1, 2]}])
def test_a_sheet_that_is_kept_over_days_undoes_nothing(numbers):
    study = jbo.Study(LINE, algorithm=RANDOM)
    table = pd.DataFrame({"x": [0.1, 0.2, 0.3], "value": [0.12, 5, None]} | numbers)
    study.add_dataframe(table)
    study.correct(0, 1.2)
    study.abandon(1)
    table.loc[2, "value"] = 7
    assert [trial.number for trial in study.add_dataframe(table)] == [2]
    assert [trial.value for trial in study.trials] == [1.2, None, 7]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_edits_are_told_from_rounding_and_from_another_studys_trials():
    goals = {"objectives": {"a": "min"}, "limits": {"b": (0, 9)}}
    study, other = (jbo.Study(SPACE, algorithm=RANDOM, **goals) for _ in range(2))
    study.add({"x": 74.312, "kind": "1"}, {"a": 140, "b": 2})
    other.add({"x": 74.312, "kind": "1"}, {"a": 6, "b": 2})
    table = study.to_dataframe().round(1).assign(a=100, b=None, x=74.3)
    assert study.add_dataframe(table).corrected[0].metrics == {"a": 100, "b": 2}
    assert (
        len(
            study.add_dataframe(
                other.to_dataframe(times=True).assign(told_at="2020-01-01T00:00Z")
            ).added
        )
        == 1
    )
    assert study.add_dataframe(study.to_dataframe()[:1].assign(status="abandoned"))[0].value is None
    with pytest.raises(ValueError, match="has a comma"):
        study.add_dataframe(table.assign(a="2,375"))


def test_an_export_does_not_overwrite_results_that_were_typed_in(tmp_path):
    study, path = jbo.Study([(0, 1)], algorithm=jbo.RandomSearch()), tmp_path / "plan.csv"
    study.ask(2)
    study.to_file(path)
    study.to_file(path)
    pd.read_csv(path).assign(value=[None, 0.5]).to_csv(path, index=False)
    with pytest.raises(FileExistsError, match=r"trials \[1\]"):
        study.to_file(path)
    study.add_file(path)
    study.to_file(path)
    assert list(pd.read_csv(path)["status"]) == ["pending", "complete"]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("encoding", "name", "choice"),
    [
        ("cp1252", "Öl", "a"),
        ("cp1250", "x", "žluťoučký"),
        ("cp1251", "Масло", "вода"),
        ("cp932", "温度", "水"),
        ("mac_roman", "Öl", "süß"),
    ],
)
def test_the_studys_own_words_settle_the_encoding(tmp_path, encoding, name, choice):
    space = {name: jbo.Real(0, 9), "kind": jbo.Categorical([choice, "b"])}
    text = f"{name};kind;value;note\r\n2,5;{choice};1;{name}\r\n"
    (trial,) = imported(tmp_path, text.encode(encoding), space)
    assert (trial.params, trial.note) == ({name: 2.5, "kind": choice}, name)


def test_an_encoding_that_stays_in_doubt_is_reported_or_refused(tmp_path):
    content = "Öl,value,note\n1,2,très\n".encode("cp1252")
    with pytest.warns(UserWarning, match="cp1252, but it could also be cp1250"):
        assert imported(tmp_path, content, {"Öl": jbo.Real(0, 9)})[0].note == "très"
    with pytest.raises(ValueError, match="encoding="):
        imported(tmp_path, b"c,value\n\xe8,1\n", {"c": jbo.Categorical(["è", "č"])})


@pytest.mark.parametrize("kind", ["csv", "xlsx", "dataframe"])
@pytest.mark.parametrize(
    "units",
    [
        [["", "°C", "", "%"]],
        [["", "[1/s]", "-", ""]],
        [["text", "float", "category", "float"], ["", "1/s", "", "g"]],
    ],
)
def test_a_line_of_units_or_types_is_passed_over_and_reported(tmp_path, kind, units):
    rows = [["status", "x", "kind", "value"], *units, ["failed", 2, "é", ""]]
    table = pd.DataFrame(rows[1:], columns=rows[0])
    study = jbo.Study(SPACE, algorithm=RANDOM)
    with pytest.warns(UserWarning, match="(line|row) . was passed over.*units") as caught:
        if kind == "dataframe":
            study.add_dataframe(table)
        elif kind == "xlsx":
            study.add_file(workbook(tmp_path / "a.xlsx", *rows))
        else:
            table.to_csv(tmp_path / "a.csv", index=False)
            study.add_file(tmp_path / "a.csv")
    assert len(caught) == len(units)
    assert [(t.params, t.status) for t in study.trials] == [({"x": 2, "kind": "é"}, "failed")]


@pytest.mark.parametrize(
    "header",
    [
        "Flow Rate,Yield,Yield Standard Error,Asked At,Evaluation Cost",
        "flow-rate,YIELD,yield (standard error),asked-at,evaluation  cost",
        "FlowRate,yield,YieldStandardError,AskedAt,EvaluationCost",
    ],
)
def test_a_header_may_spell_names_as_words(tmp_path, header):
    path = tmp_path / "a.csv"
    path.write_text(f"{header}\n0.5,7,0.25,2026-01-02T03:04:05+00:00,9\n")
    study = jbo.Study({"flow_rate": jbo.Real(0, 1)}, objectives={"yield": "max"}, algorithm=RANDOM)
    (trial,) = study.add_file(path)
    assert (trial.metrics, trial.standard_error, trial.cost) == ({"yield": 7}, 0.25, 9)
    assert trial.asked_at.isoformat() == "2026-01-02T03:04:05+00:00"


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_note_on_a_pending_row_is_no_correction():
    study = jbo.Study(LINE, algorithm=RANDOM)
    study.ask(2)
    study.add_dataframe(study.to_dataframe().assign(note=["on Monday", ""]))
    assert [(t.status, t.note) for t in study.trials] == [("pending", "on Monday"), ("pending", "")]


def test_an_older_export_undoes_no_correction_of_a_standard_error(tmp_path):
    study = jbo.Study(LINE, algorithm=RANDOM)
    study.add({"x": 0.5}, 1, standard_error=5)
    study.to_file(tmp_path / "a.csv")
    study.correct(0, 1, standard_error=0.5)
    with pytest.warns(UserWarning, match="from before"):
        study.add_file(tmp_path / "a.csv")
    assert study.trials[0].standard_error == 0.5
