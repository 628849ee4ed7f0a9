"""A Griffe extension for the API reference.

Reading the source does not show that a `Config` is a dataclass, so its signature is taken from the
class itself. And a docstring's entry may name several arguments, which Griffe's tables cannot show.
"""

import dataclasses
import inspect
import pkgutil
import re
from typing import Any

import griffe

_SECTION = re.compile(r"^(Args|Attributes|Raises|Returns):\n((?:    .*\n?)+)", re.MULTILINE)
_ENTRY = re.compile(r"^    (\w[\w, ]*):", re.MULTILINE)


def _as_list(section: re.Match[str]) -> str:
    title = "Arguments" if section[1] == "Args" else section[1]
    if title == "Returns":  # Griffe would make a table's row of each line.
        return f"**{title}**\n\n{re.sub(r'(?m)^ +', '', section[2])}"
    entries = _ENTRY.sub(lambda entry: f"- `{'`, `'.join(entry[1].split(', '))}`:", section[2])
    return f"**{title}**\n\n{entries.replace(' ' * 8, '  ')}"


def _parameter(one: inspect.Parameter) -> griffe.Parameter:
    is_settings = dataclasses.is_dataclass(one.default)
    default = f"{type(one.default).__name__}()" if is_settings else repr(one.default)
    default = default.replace("<factory>", "...")  # That would not be formatted as Python.
    kind = griffe.ParameterKind[one.kind.name.lower()]
    return griffe.Parameter(
        one.name, kind=kind, default=None if one.default is one.empty else default
    )


class Signatures(griffe.Extension):
    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = _SECTION.sub(_as_list, obj.docstring.value)
        if obj.is_class and obj.parent.is_module and "integrations" not in obj.path:
            kind = pkgutil.resolve_name(obj.path)
            if dataclasses.is_dataclass(kind) or issubclass(kind, tuple):
                given = inspect.signature(kind).parameters.values()
                own = [_parameter(one) for one in given if not one.name.startswith("_")]
                parameters = griffe.Parameters(griffe.Parameter("self"), *own)
                obj.set_member("__init__", griffe.Function("__init__", parameters=parameters))
