"""Results from elsewhere find their row of the candidates, or are kept and reported."""

import numpy as np
import pandas as pd
import pytest
from study_workers import RANDOM

import jbo

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROWS = [
    {"share": 0.1 + 0.2, "offset": 0.1 + 0.2 - 0.3, "solvent": "water"},
    {"share": 0.3, "offset": -1.0, "solvent": "water"},
    {"share": float(np.float32(0.7)), "offset": 0.1 * 3, "solvent": "oil"},
]
TYPED = [
    {"share": 0.3, "offset": 0, "solvent": "water"},
    {"share": 0.3, "offset": -1, "solvent": "water"},
    {"share": 0.7, "offset": 0.3, "solvent": "oil"},
]


@pytest.fixture(params=["add", "dataframe", "csv", "xlsx"])
def add(request, tmp_path):
    def added(study, params):
        table = pd.DataFrame([params | {"value": 1.0}])
        path = tmp_path / f"a.{request.param}"
        if request.param == "add":
            study.add(params, 1.0)
        elif request.param == "dataframe":
            study.add_dataframe(table)
        else:
            (table.to_csv if request.param == "csv" else table.to_excel)(path, index=False)
            study.add_file(path)

    return added


def test_a_typed_result_matches_its_row_which_is_not_offered_again(add):
    study = jbo.Study(jbo.Candidates(ROWS), algorithm=RANDOM)
    for params in TYPED:
        add(study, params)
    assert [trial.params for trial in study.trials] == ROWS
    with pytest.raises(jbo.SpaceExhausted):
        study.ask()


def test_results_in_a_workbook_of_jbo_match_their_rows_in_a_new_study(tmp_path):
    study = jbo.Study(jbo.Candidates(ROWS), algorithm=RANDOM)
    for row in ROWS:
        study.add(row, 1.0)
    study.to_file(tmp_path / "a.xlsx")
    fresh = jbo.Study(jbo.Candidates(ROWS), algorithm=RANDOM)
    assert [trial.params for trial in fresh.add_file(tmp_path / "a.xlsx")] == ROWS


def test_a_stored_trial_that_only_rounds_a_row_has_used_it():
    study = jbo.Study(jbo.Candidates(TYPED), algorithm=RANDOM)
    study.add(TYPED[0], 1.0)
    study.add(TYPED[2], 1.0)
    study.change_space(jbo.Candidates(ROWS))
    assert [trial.params for trial in study.ask(3)] == [ROWS[1]]


def test_a_name_is_matched_despite_spaces_that_a_file_loses(tmp_path):
    rows = [{"name": f" compound {i}", "mass": i} for i in range(1001)]
    (tmp_path / "a.csv").write_text("name,mass,value\n compound 7,7,1\n")
    (trial,) = jbo.Study(jbo.Candidates(rows), algorithm=RANDOM).add_file(tmp_path / "a.csv")
    assert trial.params == rows[7]


@pytest.mark.parametrize(
    ("rows", "params"),
    [
        (ROWS, TYPED[0] | {"share": 0.3001}),
        (ROWS, TYPED[0] | {"solvent": "oil"}),
        ([{"hertz": 1e9}, {"hertz": 1e9 + 1}], {"hertz": 1e9 + 20}),
    ],
)
def test_a_result_that_matches_no_row_is_kept_and_reported(add, rows, params):
    study = jbo.Study(jbo.Candidates(rows), algorithm=RANDOM)
    with pytest.raises(UserWarning, match="match no row of the candidates: trial 0 has"):
        add(study, params)
    assert [(trial.params, trial.value) for trial in study.trials] == [(params, 1.0)]


def test_a_result_outside_the_bounds_is_kept_and_reported(add):
    study = jbo.Study({"x": jbo.Real(0, 0.3), "n": jbo.Integer(1, 9, step=2)}, algorithm=RANDOM)
    add(study, {"x": 0.1 + 0.2, "n": 2})
    with pytest.warns(UserWarning, match="outside the bounds: trial 1 has {'n': 90}") as caught:
        add(study, {"x": 0.1, "n": 90})
    assert caught[0].filename == __file__
    assert study.trials[1].params == {"x": 0.1, "n": 90}
