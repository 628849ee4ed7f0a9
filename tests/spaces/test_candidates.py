import pickle

import numpy as np
import pandas as pd
import pytest

import jbo

RANDOM = jbo.RandomSearch()
ROWS = [
    {"solvent": solvent, "heat": heat, "share": share, "dry": heat > 30}
    for solvent in ("water", "=ethanol", None)
    for heat, share in ((20, 0.1), (45, 0.25), (90, 1e-5))
]


def table(count):
    random = np.random.default_rng(0)
    numbers = {"a": random.random(count), "b": random.integers(100, size=count)}
    words = random.choice(["x", "y", "z"], count)
    return pd.DataFrame({"name": [f"row {i}" for i in range(count)], "word": words, **numbers})


@pytest.mark.parametrize("form", [list, pd.DataFrame])
def test_every_row_comes_once_as_it_is(form):
    space = jbo.Candidates(form(ROWS + ROWS[:2]))
    result = jbo.minimize(lambda row: row["heat"], space, budget=20, algorithm=RANDOM, seed=0)
    assert result.stopped == "exhausted"
    assert sorted(map(repr, result.xs)) == sorted(map(repr, ROWS))


def test_a_file_holds_the_table_and_names_go_through_a_sheet(tmp_path):
    rows, path = table(1500), tmp_path / "s.db"
    study = jbo.Study(jbo.Candidates(rows), algorithm=RANDOM, path=path)
    study.tell(study.ask(), 1.0)
    reopened = pickle.loads(pickle.dumps(study))
    wished = reopened.ask(fixed={"name": "row 7"}) if study.best.params["name"] != "row 7" else None
    assert wished is None or wished.params == rows.iloc[7].to_dict()
    study.to_file(tmp_path / "t.csv")
    imported = jbo.Study(jbo.Candidates(rows), algorithm=RANDOM).add_file(tmp_path / "t.csv")
    assert imported[0].params == study.best.params
    with pytest.raises(ValueError, match="No row"):
        study.enqueue({"name": "row 1500"})
    with pytest.raises(ValueError, match="candidates differ"):
        jbo.Study(jbo.Candidates(rows[1:]), path=path)
    study.change_space(jbo.Candidates(rows[:1200]))
    assert len(reopened.space) == 1200


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "1 to 1,000,000 rows"),
        ({"a": [1]}, "DataFrame or a list"),
        ([{"a": 1}, {"b": 1}], "Row 1"),
        ([{"a": 1.0}, {"a": None}], "'a': row 1 has no finite"),
        ([{"a": [1]}], "neither a number nor text"),
        (pd.DataFrame({"a": np.zeros(10**6 + 1)}), "1,000,001 rows"),
    ],
)
def test_bad_tables_are_named(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jbo.Candidates(given)


@pytest.mark.slow
def test_the_default_finds_one_of_the_best_rows_in_batches():
    def loss(row):
        return (row["a"] - 0.7) ** 2 + (row["b"] / 100 - 0.2) ** 2 + 0.1 * (row["word"] != "y")

    study = jbo.Study(jbo.Candidates(rows := table(20_000)), seed=0)
    for _ in range(15):
        for trial in study.ask(2):
            study.tell(trial, loss(trial.params))
    assert len({trial.params["name"] for trial in study.trials}) == 30
    assert np.sum(loss(rows) < study.best.value) < 5


def test_a_rounded_sheet_leaves_trials_on_their_rows():
    study = jbo.Study(jbo.Candidates([{"a": 0.12345}, {"a": 0.54321}]), algorithm=RANDOM)
    study.ask(2)
    assert len(study.add_dataframe(study.to_dataframe().round(3).assign(value=1.0)).completed) == 2
    with pytest.raises(jbo.SpaceExhausted):
        study.ask()
