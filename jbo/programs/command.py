"""A program as the function to optimise."""

import dataclasses
import itertools
import numbers
import os
import shutil
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from jbo.programs.arguments import (
    as_text,
    by_name,
    can_be_left_out,
    filled,
    has_lone_brace,
    placeholders_in,
)
from jbo.programs.output import Output
from jbo.programs.processes import Processes
from jbo.spaces.parameters import Categorical
from jbo.spaces.space import Space

_LITERAL_BRACES = "For a brace that is no placeholder, write {{ or }}."


@dataclasses.dataclass(frozen=True, init=False)
class Command:
    """An external program to pass to `minimize` or `maximize` in place of a function.

    The program runs once for each trial. It must print its result as the last line of its standard
    output, either as a number or as a JSON object of metrics. If it exits with a non-zero code, or
    its result cannot be read, the trial fails, and the trial's `note` holds the end of the error
    output. No shell is involved, so a value stays one argument even if it contains spaces or
    quotes.

    To try a command out, call it with a trial's `params`. This runs the program once and returns
    its result, or raises a `subprocess.SubprocessError` if it fails.

    Args:
        arguments: a list of the program and its arguments. In each of them, `{name}` is replaced by
            the value of that parameter. With plain bounds, the names are `{x0}`, `{x1}` and so on.
            Write `{{` and `}}` for literal braces. While a conditional parameter is inactive, its
            argument is left out, together with the option that it belongs to.
        cwd: the directory in which to run the program. The default is the current one.
        env: environment variables to set, in addition to those of this process. Their values may
            contain placeholders too.

    Examples:
        >>> import jbo, sys
        >>> square = jbo.Command([sys.executable, "-c", "print(({x} - 3) ** 2)"])
        >>> square({"x": 5})
        4.0
    """

    arguments: tuple[str, ...]
    cwd: str | None
    env: Mapping[str, str] = dataclasses.field(repr=False, hash=False)  # it may hold secrets

    def __init__(
        self,
        arguments: Sequence[Any],
        *,
        cwd: str | os.PathLike[str] | None = None,
        env: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(arguments, list | tuple) or not arguments:
            raise TypeError(
                "arguments must be a list of the program and its arguments, such as "
                f"['./solver', '--alpha', '{{alpha}}'], not {arguments!r}. No shell splits them."
            )
        if not isinstance(env := {} if env is None else env, Mapping):
            raise TypeError(f"env must be a dict, such as {{'THREADS': '1'}}, not {env!r}.")
        if odd := [name for name in env if not isinstance(name, str) or {"=", "\0"} & set(name)]:
            raise ValueError(f"env has {odd[0]!r}, which cannot be the name of a variable.")
        object.__setattr__(self, "arguments", tuple(map(_template, arguments)))
        object.__setattr__(self, "cwd", None if cwd is None else os.path.abspath(cwd))
        object.__setattr__(self, "env", {name: _template(value) for name, value in env.items()})

    def __call__(self, params: Any) -> Any:
        given = by_name(params)
        if missing := [name for name in self._placeholders if name not in given]:
            # Without the space, an inactive parameter cannot be told from a misspelt one.
            message = f"params has no value for {missing}, so those arguments are left out."
            warnings.warn(message, stacklevel=2)
        return self._run(params, Processes(), None).result()

    @property
    def _placeholders(self) -> list[str]:
        return placeholders_in(*self.arguments, *self.env.values())

    def _run(self, params: Any, processes: Processes, timeout: float | None) -> Output:
        values = by_name(params)
        # The variable of an inactive parameter is filled to nothing, and so is not set.
        env = {name: text for name, own in self.env.items() for text in filled([own], values)}
        return processes.run(filled(self.arguments, values), self.cwd, env, timeout)

    def _check(self, space: Space) -> None:
        """Raise if some point of the space could not be run."""
        used = self._placeholders
        if unknown := [name for name in used if name not in space.parameters]:
            raise ValueError(
                f"The command has the placeholder {{{unknown[0]}}}, but the parameters are "
                f"{list(space.parameters)}. {_LITERAL_BRACES}"
            )
        for name in used:
            for choice in getattr(space.parameters[name], "choices", ()):
                as_text(choice)
        self._check_conditional(space)
        if self.cwd is not None and not os.path.isdir(self.cwd):
            raise FileNotFoundError(f"cwd is {self.cwd!r}, but there is no such directory.")
        for program in self._programs(space):
            self._require(program)
        unused = [name for name, axis in space.axes.items() if axis.width and name not in used]
        if unused and not space.candidates:  # their other columns may only describe a row
            warnings.warn(
                f"The command has no placeholder for {unused}, so the program will not get those "
                f"values. Add an argument such as {{{unused[0]}}}.",
                stacklevel=2,
            )

    def _check_conditional(self, space: Space) -> None:
        for place, argument in enumerate(self.arguments[1:], 1):
            names = [name for name in placeholders_in(argument) if name in space.conditions]
            if names and not can_be_left_out(self.arguments, place):
                raise ValueError(
                    f"While {names[0]!r} is inactive, the argument {argument!r} is left out, which "
                    "could change what the other arguments mean. Give the parameter an option of "
                    f"its own, as in --option={{{names[0]}}}, or pass it through env=."
                )

    def _programs(self, space: Space) -> list[str]:
        """Every name that the first argument can become."""
        choices = {}
        for name in placeholders_in(self.arguments[0]):
            parameter = space.parameters[name]
            if not isinstance(parameter, Categorical) or parameter.when:
                raise ValueError(
                    f"The program's own name has the placeholder {{{name}}}. Give the program and "
                    "each of its arguments separately. Only a Categorical without a condition can "
                    "choose the program."
                )
            choices[name] = parameter.choices
        points = (
            dict(zip(choices, own, strict=True)) for own in itertools.product(*choices.values())
        )
        return [filled(self.arguments[:1], point)[0] for point in points]

    def _require(self, program: str) -> None:
        has_directory = bool(os.path.dirname(program))
        file = os.path.join(self.cwd or "", program)
        if shutil.which(file if has_directory else program, path=self.env.get("PATH")):
            return
        if os.path.isfile(file) and has_directory:
            raise PermissionError(
                f"The program {program!r} is not executable. Run chmod +x on it, or put its "
                "interpreter before it."
            )
        if os.path.isfile(file):
            advice = f"For the file in the working directory, write ./{program}."
        elif " " in program:
            advice = "Give the program and each of its arguments separately."
        else:
            advice = "Check its name, or give its full path."
        raise FileNotFoundError(f"There is no program {program!r}. {advice}")


def _template(argument: Any) -> str:
    if isinstance(argument, os.PathLike):
        argument = os.fspath(argument)
    if not isinstance(argument, str | numbers.Real):
        raise TypeError(
            f"An argument must be text, a path or a number, not {argument!r}. A placeholder is "
            "text, such as '{alpha}'."
        )
    if has_lone_brace(text := as_text(argument)):
        raise ValueError(
            f"The argument {text!r} has a brace without its partner. {_LITERAL_BRACES}"
        )
    return text
