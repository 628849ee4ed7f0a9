"""The names of a table's columns, and finding them in a header."""

import math
from collections.abc import Sequence
from typing import Any

from jbo.storage.description import Description
from jbo.storage.records import Outcome, Record
from jbo.storage.tables import cells


class Columns:
    """A name that would clash gets a prefix: params_, metrics_ or trial_.

    `former` are those of parameters that the space no longer has, and `extra` those of metrics
    that are only kept. Both are by name.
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
        former = {n: None for one in records for n in one.params if n not in study.parameters}
        self.former = dict(zip(former, self._free(list(former), "params_"), strict=True))
        self.asked_at, self.told_at = self._free(["asked_at", "told_at"], "trial_")
        self.feasible = self._free(["feasible"], "trial_")[0] if study.goals else None
        self.cost, self.curve = self._free(["evaluation_cost", "learning_curve"], "trial_")
        self.gradient = self._free(["gradient"], "trial_")[0] if study.gradients else None
        modelled = study.goals.names if study.goals else ()
        told = (name for one in records if one.outcome for name in one.outcome.metrics)
        extra = [name for name in dict.fromkeys(told) if name not in modelled]
        self.extra = dict(zip(extra, self._free(extra, "metrics_"), strict=True))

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

    def metric_of(self, header: str) -> str:
        """The name under which another column is kept."""
        bare = header.removeprefix("metrics_")
        is_free = not self._goals or bare not in self._goals.names
        own = [name for name, column in self.extra.items() if cells.tidy(column) == header]
        return own[0] if own else bare if bare in self._taken and is_free else header

    def places(self, header: Sequence[Any]) -> dict[str, int]:
        found = self._found(header)
        for name, places in found.items():
            if len(places) > 1:
                raise ValueError(f"The table has {len(places)} columns called {name!r}. Keep one.")
        return {name: place for name, (place,) in found.items()}

    def _found(self, header: Sequence[Any]) -> dict[str, list[int]]:
        """Where each column is. Spaces and case are forgiven, and so are Optuna's names."""
        texts = list(map(cells.heading, header))
        loose = [cells.tidy(text).casefold() for text in texts]
        optional: tuple[str | None, ...]
        optional = "number", "status", "note", self.asked_at, self.told_at, self.feasible
        optional += self.cost, self.curve, self.gradient
        wanted = [*self.required, *self.errors, *filter(None, optional), *self.former.values()]
        places: dict[str, list[int]] = {}
        for name in wanted:
            found = [place for place, text in enumerate(texts) if text == name]
            for spelling in (name, f"params_{name}", name.replace("value_", "values_")):
                is_it = cells.tidy(spelling).casefold().__eq__
                found = found or [
                    place
                    for place, text in enumerate(texts)
                    if is_it(loose[place])
                    and text not in self._taken
                    and [place] not in places.values()
                ]
            if found:
                places[name] = found
        return places

    def missing(self, header: Sequence[Any]) -> list[str]:
        places = self._found(header)
        return [name for name in self.required if name not in places]
