"""What commit 2d7ab9c stored opens whole and goes on, under any supported Python and JAX."""

import json
import pathlib
import pickle
import shutil

import jax
import numpy as np
import pandas as pd
import pytest
import released

import jbo

STORED = pathlib.Path(__file__).parents[1] / "fixtures" / "2d7ab9c"


def test_its_study_opens_whole_and_goes_on(tmp_path):
    study = jbo.Study(path=shutil.copy(STORED / "study.db", tmp_path))
    assert study.space == released.SPACE
    table = study.to_dataframe().to_csv(index=False)
    assert table.splitlines() == (STORED / "study.csv").read_text().splitlines()
    assert study.best.value == pytest.approx(pd.read_csv(STORED / "study.csv").value.min())
    study.tell(10, released.loss(study.trials[10].params))
    assert study.ask().params not in [trial.params for trial in study.trials[:11]]


@pytest.mark.filterwarnings("ignore:.*another Python")
def test_its_sweep_opens_whole_and_goes_on(tmp_path):
    path = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    stored, longer = jbo.load_sweep(path), released.sweep(path, 3)
    for name in ("ucb", "own"):
        np.testing.assert_allclose(
            stored[name].ys, ((stored[name].xs - 0.3) ** 2).sum(2), atol=0.05
        )
        np.testing.assert_array_equal(longer[name].xs[:2], stored[name].xs)
        assert list(longer[name].evaluations) == [7, 7, 7]


def test_bytecode_is_compared_only_under_the_python_that_made_it(tmp_path):
    path = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    manifest = json.loads((path / "sweep.json").read_text())
    manifest["configuration"]["algorithm"][1]["objective"]["function"][0] = "0" * 16
    (path / "sweep.json").write_text(json.dumps(manifest | {"python": "3.0"}))
    with pytest.warns(UserWarning, match="another Python"):
        released.sweep(path, 2)
    with pytest.raises(ValueError, match="algorithm is"):
        released.sweep(path, 2, power=4)


def test_its_pickled_parameters_load():
    now = pickle.dumps(released.SPACE, protocol=0)
    then = now.replace(b"jbo.spaces.parameters", b"jbo.study.parameters")
    assert then != now
    assert pickle.loads(then) == released.SPACE


def test_results_from_a_file_can_still_be_stacked(tmp_path):
    options = {"budget": 3, "algorithm": jbo.RandomSearch()}
    results = [jbo.minimize(sum, [(0, 1)], path=tmp_path / name, **options) for name in "ab"]
    assert jax.tree.map(lambda *leaves: np.stack(leaves), *results).ys.shape == (2, 3)
