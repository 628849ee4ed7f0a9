"""Both libraries get the same problem and the same number of calls, and one rule scores them."""

import jax
import numpy as np
import pytest

from jbo_benchmarks.__main__ import main
from jbo_benchmarks.peers import simopt_peer
from jbo_benchmarks.runner import committed
from jbo_benchmarks.simopt_study import jbo_cases, protocol
from jbo_benchmarks.simopt_study.peer_cases import PEERS, peer_cases
from jbo_benchmarks.simopt_study.scoring import mean_losses
from jbo_benchmarks.simulations import SIMULATIONS, Simulation


def test_the_committed_runs_kept_to_the_budget_and_the_box():
    for case in peer_cases():
        results = committed.read(case)
        assert results.column("calls").max() <= protocol.BUDGET
        space = protocol.PROBLEMS[case.problem].space.values()
        points = results.column("recommendations")
        assert points.shape == (protocol.MACRO_REPLICATIONS, len(protocol.CHECKPOINTS), len(space))
        assert np.all(points >= [parameter.low for parameter in space])
        if PEERS[case.method].is_boxed:
            assert np.all(points <= [parameter.high for parameter in space])


@pytest.mark.slow
@pytest.mark.parametrize("problem", protocol.PROBLEMS)
def test_the_jax_model_scores_simopts_solutions_as_simopt_did(problem):
    """Each macro-replication has post-replications of its own, so the errors are independent."""
    (case,) = (one for one in peer_cases([problem]) if one.method == "ASTRO-DF")
    results = committed.read(case)
    ours = mean_losses(protocol.PROBLEMS[problem], results.column("recommendations")[:, -1], 10_000)
    errors = results.column("own_scores")[:, -1] - ours
    assert abs(errors.mean()) <= 4 * errors.std(ddof=1) / np.sqrt(len(errors)) + 1e-9


@pytest.mark.slow
@pytest.mark.peer
def test_a_checkpoint_holds_what_simopt_recommended_by_then():
    pytest.importorskip("simopt")
    run = simopt_peer.macro_replication("RNDSRCH", "CNTNEWS-1", [0.3], [10, 200], 5, seed=0)
    assert run["calls"] == 200
    first, (last,) = run["recommendations"]
    assert first == (0,)  # The first ten calls went to the initial solution.
    assert 0 < last <= 0.3


def test_equal_points_get_equal_scores_wherever_they_stand():
    points = np.array([[[0.2], [0.6]], [[0.0], [0.2]]])
    losses = mean_losses(SIMULATIONS["newsvendor"], points, samples=200)
    assert losses[0, 0] == losses[1, 1] < losses[1, 0] == 0 < losses[0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("name", jbo_cases.METHODS)
def test_jbo_calls_the_simulation_as_often_as_the_budget_allows(name, monkeypatch):
    monkeypatch.setattr(protocol, "BUDGET", 200)
    monkeypatch.setattr(protocol, "CHECKPOINT_EVERY", 100)
    monkeypatch.setattr(jbo_cases.jbo.stats, "rescore", lambda *_, **__: None)
    monkeypatch.setenv("JBO_CACHE", "off")  # The study sets it, and this restores it afterwards.
    newsvendor = SIMULATIONS["newsvendor"]
    calls = []

    def counted(p, key):
        jax.debug.callback(lambda q, _: calls.append(q), p["quantity"], jax.random.key_data(key))
        return newsvendor.simulate(p, key)

    simulation = Simulation(counted, newsvendor.space, newsvendor.x0)
    row = jbo_cases.study(jbo_cases.METHODS[name], simulation, replications=1, seed=0)
    jax.effects_barrier()
    assert row["recommendations"].shape == (1, 2, 1)
    assert row["calls"] == 200
    assert len(calls) == 2 * 200  # A first sweep times the compilation.
    assert float(calls[0]) == newsvendor.x0["quantity"]


def test_an_unknown_problem_is_refused(tmp_path):
    with pytest.raises(SystemExit, match=r"no SSCONT\. Choose from SSCONT-1"):
        main(["simopt", "--problems", "SSCONT", "--out", str(tmp_path)])
