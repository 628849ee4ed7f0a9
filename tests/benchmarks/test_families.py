import numpy as np
import pytest

from jbo_benchmarks import paired
from jbo_benchmarks.families import boxes, contest, methods
from jbo_benchmarks.families.catalogue import FAMILIES
from jbo_benchmarks.families.task import drive
from jbo_benchmarks.peers import stored
from jbo_benchmarks.runner import committed


@pytest.mark.parametrize("family", FAMILIES)
def test_no_problem_is_both_tuned_and_reported_on_and_stored_scores_are_whole(family):
    assert not FAMILIES[family].development.keys() & FAMILIES[family].reported.keys()
    cases = filter(committed.exists, contest.peer_cases(family))
    peers = {case.method: stored.load(case.committed) for case in cases}
    assert {"GPSampler", "TPESampler"} <= peers.keys()
    for peer, scores in peers.items():
        assert {name: len(own) for name, own in scores.items()} == contest.seeds_of(peer, family)


class Counting:
    def __init__(self):
        self.pending, self.at_asks, self.told = 0, [], 0

    def ask(self, count):
        self.at_asks.append(self.pending)
        self.pending += count
        return [(None, {})] * count

    def tell(self, handle, values):
        self.pending, self.told = self.pending - 1, self.told + 1

    def recommend(self):
        return None


@pytest.mark.parametrize(
    ("schedule", "at_asks"), [({"batch": 4}, [0, 0]), ({"workers": 3}, [0, 1, 2, 2, 2, 2, 2])]
)
def test_a_batch_waits_for_all_its_points_and_a_worker_does_not(schedule, at_asks):
    optimiser = Counting()
    drive(boxes.plain(1, 2, 7, 1, **schedule), optimiser, lambda _: 0.0)
    assert (optimiser.at_asks, optimiser.told) == (at_asks, 7)


@pytest.mark.parametrize("peer", ["TPESampler", "CMA-ES"])
def test_a_peer_gets_the_budget_and_is_scored_by_the_truth(peer):
    task, truths = boxes.noisy(1, 2, "additive 300%", 1), []

    def evaluate(params, random):
        truths.append(task.score(params))
        return task.evaluate(params, random)

    score = methods.theirs(methods.ADAPTERS[peer], task._replace(evaluate=evaluate), 0, False).score
    assert len(truths) == task.budget
    assert score in truths
    assert score > min(truths)


def test_a_tie_is_no_win_and_a_loss_is_to_the_best_peer():
    low, high = list(np.arange(7.0)), list(np.arange(7.0) + 10)
    peers = {"one": {"a": high, "b": high}, "other": {"b": low}}
    found = contest.verdicts({"a": low, "a, declared": high, "b": high}, peers)
    assert found == {"one": "1 of 3", "other": "0 of 1", "worse than the best": "1 of 3"}


def test_paired_runs_are_counted_with_their_ties_and_failures():
    before = np.array([1.0, 1.0, 1.0, 1.0, np.inf, 2.0])
    now = np.array([1.0001, 0.5, 2.0, np.inf, np.inf, 3.0])
    counts = {"runs": 6, "equal": 2, "better": 1, "worse": 3}
    assert paired.verdict(now, before) == counts | {"p (worse)": pytest.approx(5 / 16)}
    assert [case.seeds for case in paired.cases("Auto", "bbob", 2)[:1]] == [(1, 2)]
