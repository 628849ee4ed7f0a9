"""Any sequence of calls leaves a study as it leaves a plain list of dicts."""

import collections
import pathlib
import statistics
import tempfile

import pandas as pd
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule
from study_workers import RANDOM

import jbo

# Each has three coordinates, so that they share their compiled code.
SPACES = [
    {"x": jbo.Real(0, 1), "c": jbo.Categorical(["a", "b"]), "u": jbo.Real(0, 1)},
    {"x": jbo.Real(-1, 3), "c": jbo.Categorical(["b", "=c"]), "u": jbo.Real(0, 1)},
    {"x": jbo.Real(0.5, 0.8), "c": jbo.Categorical(["b", "a"]), "v": jbo.Real(0, 1)},
]
DEFAULTS = {"u": 0.25, "v": 0.75}
places, values = st.integers(0, 99), st.integers(1, 999).map(lambda n: n / 4)
kinds = st.sampled_from(["csv", "tsv", "xlsx"])
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Histories(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.directory = tempfile.TemporaryDirectory()
        self.path = pathlib.Path(self.directory.name, "a.db")
        self.space, self.trials, self.queue = SPACES[0], [], []
        self.study = self.other = jbo.Study(self.space, algorithm=RANDOM, seed=0, path=self.path)

    def teardown(self):
        self.directory.cleanup()

    def fits(self, params):
        return all(
            value in own.choices if name == "c" else own.low <= value <= own.high
            for name, value in params.items()
            if (own := self.space.get(name))
        )

    def end(self, number, value):
        trial = self.trials[number]
        if trial["value"] != value:
            trial["earlier"] += [trial["value"]] * (trial["value"] is not None)
        trial |= {"value": value, "status": "abandoned" if value is None else "complete"}

    @rule()
    def ask(self):
        params, wish = self.study.ask().params, self.queue.pop(0) if self.queue else {}
        assert self.fits(params)
        assert {name: params[name] for name in wish} == wish
        self.trials.append({"params": params, "status": "pending", "value": None, "earlier": []})

    @rule(value=values, place=places)
    def add(self, value, place):
        params = {
            n: p.choices[place % 2] if n == "c" else len(self.trials) for n, p in self.space.items()
        }
        self.study.add(params, value)
        self.trials.append({"params": params, "status": "complete", "value": value, "earlier": []})

    @rule(place=places)
    def enqueue(self, place):
        wish = (
            {"c": self.space["c"].choices[place % 2]} if place < 50 else {"x": self.space["x"].high}
        )
        self.study.enqueue(wish)
        self.queue.append(wish)

    @precondition(lambda self: self.trials)
    @rule(place=places, value=values, call=st.sampled_from(["tell", "correct"]))
    def tell_or_correct(self, place, value, call):
        trial = self.trials[number := place % len(self.trials)]
        is_refused = (
            trial["value"] not in (None, value) if call == "tell" else trial["status"] == "pending"
        )
        if is_refused:
            with pytest.raises(ValueError, match=r"already has|no result"):
                getattr(self.study, call)(number, value)
        else:
            getattr(self.study, call)(number, value)
            self.end(number, value)

    @precondition(lambda self: self.trials)
    @rule(place=places)
    def abandon(self, place):
        self.study.abandon(number := place % len(self.trials))
        self.end(number, None)

    @rule(space=st.sampled_from(SPACES))
    def change_space(self, space):
        defaults = {name: value for name, value in DEFAULTS.items() if name in space}
        self.study.change_space(space, defaults=defaults)
        self.space = space
        self.queue = list(filter(self.fits, self.queue))
        for trial in self.trials:
            trial["params"] = defaults | trial["params"]

    @rule(kind=kinds)
    def export_and_import(self, kind):
        self.study.to_file(path := self.path.with_suffix(f".{kind}"))
        report = self.other.add_file(path)
        assert (report, len(report.passed_over)) == ([], len(self.trials))

    @precondition(lambda self: self.trials)
    @rule(place=places, value=values)
    def fill_in_a_sheet(self, place, value):
        self.study.to_file(path := self.path.with_suffix(".csv"))
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        old = self.trials[number := place % len(self.trials)]["value"]
        value = value if old is None else old + value + 10  # so that it is no rounding of the old
        table.loc[number, "value"] = str(value)
        table.to_csv(path, index=False)
        report = self.study.add_file(path)
        assert report == (report.completed if old is None else report.corrected) != []
        self.end(number, value)

    @rule(is_new=st.booleans())
    def reopen_or_change_hands(self, is_new):
        taken = jbo.Study(algorithm=RANDOM, path=self.path) if is_new else self.other
        self.study, self.other = taken, self.study

    @invariant()
    def agrees(self):
        expected = [
            ({n: t["params"][n] for n in self.space}, t["status"], t["value"], t["earlier"])
            for t in self.trials
        ]
        study = self.study
        assert [(t.params, t.status, t.value, t.earlier_values) for t in study.trials] == expected
        assert study.space == self.space
        told = collections.defaultdict(list)  # dropping a parameter can make trials replicates
        for params, _, value, _ in expected:
            if value is not None and params["c"] in self.space["c"].choices:
                told[tuple(params.values())].append(value)
        best = min(told.values(), key=statistics.mean, default=[None])
        assert (study.best and study.best.value) == best[0]


TestHistories = Histories.TestCase
TestHistories.settings = settings(max_examples=20, stateful_step_count=30, phases=[Phase.generate])
