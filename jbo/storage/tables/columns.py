"""The names of a table's columns, and finding them in a header."""

import contextlib
import json
import math
import re
from collections.abc import Sequence
from typing import Any

from jbo.storage.description import Description
from jbo.storage.records import Outcome, Record
from jbo.storage.tables import cells

_METRIC_PREFIX = "metrics_"


def _without_case(text: str) -> str:
    return cells.tidy(text).casefold()


def _without_separators(text: str) -> str:
    """Equal for "Asked At", "asked-at" and "asked_at"."""
    return re.sub(r"(?<=\w)[\s_(-]+(?=\w)|\)$", "", _without_case(text)) or text


def is_unnamed(header: str) -> bool:
    """pandas makes up a name for such a column."""
    return not header or header.startswith("Unnamed: ")


class Columns:
    """A name that would clash gets a prefix: params_, metrics_ or trial_.

    `former` are those of parameters that the space no longer has, and `extra` those of metrics
    that are only kept. Both are by name. `curves` has a column for each of `results`.
    """

    def __init__(self, study: Description, records: Sequence[Record]) -> None:
        self._goals, self._taken = study.goals, {"number", "status", "note"}
        if study.goals is not None:
            self.results = self._free(study.goals.names, "metrics_")
        else:
            outputs = (
                ["value"] if study.outputs == 1 else [f"value_{i}" for i in range(study.outputs)]
            )
            limits = [f"constraint_{index}" for index in range(study.outcome_constraints)]
            self.results = self._free(outputs + limits, "")
        errors = ["standard_error" if n == "value" else f"{n}_standard_error" for n in self.results]
        self.errors = self._free(errors, "trial_")
        self.parameters = self._free(list(study.parameters), "params_")
        self.by_parameter = dict(zip(study.parameters, self.parameters, strict=True))
        former = {n: None for one in records for n in one.params if n not in study.parameters}
        self.former = dict(zip(former, self._free(list(former), "params_"), strict=True))
        self.asked_at, self.told_at = self._free(["asked_at", "told_at"], "trial_")
        self.feasible = self._free(["feasible"], "trial_")[0] if study.goals else None
        self.cost, first_curve = self._free(["evaluation_cost", "learning_curve"], "trial_")
        self.gradient = self._free(["gradient"], "trial_")[0] if study.gradients else None
        further_curves = [f"learning_curve_{name}" for name in self.results[1:]]
        self.curves = [first_curve, *self._free(further_curves, "trial_")]
        modelled = study.goals.names if study.goals else ()
        told = (name for one in records if one.outcome for name in one.outcome.metrics)
        extra = [name for name in dict.fromkeys(told) if name not in modelled]
        self._reserved = set(self._taken)
        # An export leaves these out if they are empty, and no metric may then pass for one.
        sometimes = [*self.errors, self.feasible, self.cost, *self.curves, self.gradient]
        sometimes += [self.asked_at, self.told_at]
        spellings = (one for name in filter(None, sometimes) for one in _spellings(name))
        self._lookalikes = set(map(_without_separators, spellings))
        self.extra = {name: self.of_metric(name) for name in extra}
        self._taken.update(self.extra.values(), self.extra)  # earlier exports had fewer prefixes

    def _free(self, names: list[str], prefix: str) -> list[str]:
        columns = []
        for column in (names := list(names)):
            is_prefixed = False
            while column in self._taken or (is_prefixed and column in names):
                column, is_prefixed = prefix + column, True
            self._taken.add(column)
            columns.append(column)
        return columns

    @property
    def required(self) -> list[str]:
        return self.parameters + self.results

    def numbers(self, outcome: Outcome | None) -> tuple[list[float], list[float]]:
        """What stands in the columns of results, and in those of their errors."""
        unknown = [math.nan] * len(self.results)
        if outcome is None:
            return unknown, unknown
        if self._goals is None:
            return outcome.values, outcome.errors or unknown
        found, errors = self._goals.numbers(outcome.metrics), self._goals.errors(outcome.errors)
        return list(found.values()), [errors[name] for name in found]

    def outcome(self, results: list[float], errors: list[float], extra: dict[str, Any]) -> Outcome:
        """The inverse of `numbers`."""
        if (goals := self._goals) is None:
            return Outcome(results, None if all(map(math.isnan, errors)) else errors)
        metrics = {
            name: bool(number) if goals.is_flag(name) and number in (0, 1) else number
            for name, number in zip(goals.names, results, strict=True)
        }
        return goals.outcome(extra | metrics, dict(zip(goals.names, errors, strict=True)))._replace(
            metrics=metrics | extra
        )

    def of_metric(self, name: str) -> str:
        """The column of a metric that is only kept, from which any study reads that very name."""
        quoted = _METRIC_PREFIX + json.dumps(name)
        for column in (name, _METRIC_PREFIX + name):
            is_plain = column == cells.tidy(column.lstrip("\ufeff")) and not is_unnamed(column)
            if is_plain and not self._clashes(column) and self._metric_name(column) == name:
                return column
        return quoted

    def _clashes(self, column: str) -> bool:
        return column in self._reserved or _without_separators(column) in self._lookalikes

    def _metric_name(self, header: str) -> str:
        """The inverse of `of_metric`."""
        bare = header.removeprefix(_METRIC_PREFIX)
        if bare != header and bare.startswith('"'):
            with contextlib.suppress(ValueError):
                return json.loads(bare)
        is_modelled = self._goals is not None and bare in self._goals.names
        return bare if self._clashes(bare) and not is_modelled else header

    def metric_of(self, header: str) -> str:
        """The name under which another column is kept. A known metric may be spelt less exactly."""
        name = self._metric_name(header)
        if name in self.extra or name != header:
            return name
        return next((own for own in self.extra if cells.tidy(own) == name), name)

    def places(self, header: Sequence[Any]) -> dict[str, int]:
        found = self._found(header)
        for name, places in found.items():
            if len(places) > 1:
                raise ValueError(f"The table has {len(places)} columns called {name!r}. Keep one.")
        return {name: place for name, (place,) in found.items()}

    def _found(self, header: Sequence[Any]) -> dict[str, list[int]]:
        """Where each column is. Case and separators are forgiven, and so are Optuna's names."""
        texts = list(map(cells.heading, header))
        optional: tuple[str | None, ...]
        optional = "number", "status", "note", self.asked_at, self.told_at, self.feasible
        optional += self.cost, *self.curves, self.gradient
        wanted = [*self.required, *self.errors, *filter(None, optional), *self.former.values()]
        places: dict[str, list[int]] = {}
        for name in wanted:
            # Text loses a leading byte order mark when it is read.
            if found := [i for i, text in enumerate(texts) if text == name.lstrip("\ufeff")]:
                places[name] = found
        free = {place: text for place, text in enumerate(texts) if text not in self._taken}
        for loosened in (_without_case, _without_separators):
            loose = {place: loosened(text) for place, text in free.items()}
            for name in wanted:
                for spelling in () if name in places else map(loosened, _spellings(name)):
                    if found := [place for place in free if loose[place] == spelling]:
                        places[name] = found
                        free = {place: text for place, text in free.items() if place not in found}
                        break
        return places

    def missing(self, header: Sequence[Any]) -> list[str]:
        places = self._found(header)
        return [name for name in self.required if name not in places]

    def missing_from_export(self, header: Sequence[Any]) -> list[str]:
        """An export from before a change of the space lacks the new parameters."""
        places = self._found(header)
        is_export = "number" in places and "status" in places
        required = self.results if is_export else self.required
        return [name for name in required if name not in places]


def _spellings(column: str) -> list[str]:
    others = [f"params_{column}", column.replace("value_", "values_")]
    if column == "standard_error":
        others.append("value_standard_error")
    return [column, *others]
