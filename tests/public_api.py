"""Every public name and signature, a line each. Run this file to print them."""

import dataclasses
import inspect

import jbo
from jbo.models.posterior import GaussianPosterior

MODULES = "jbo", *(name for name in jbo.__all__ if inspect.ismodule(getattr(jbo, name)))
POSTERIOR_METHODS = (
    *("mean", "variance", "mean_and_std", "covariance", "sample", "sample_path"),
    *("condition", "fantasize", "leave_one_out", "log_likelihood"),
)


def _default(value):
    if isinstance(value, type):
        return value.__name__
    return f"{type(value).__name__}(...)" if dataclasses.is_dataclass(value) else repr(value)


def _is_open(parameter):
    return parameter.name != "self" and not parameter.name.startswith("_")


def _callable(path, function):
    """An argument has a line of its own, so that adding one changes no other line."""
    yield path
    parameters = [p for p in inspect.signature(function).parameters.values() if _is_open(p)]
    for place, one in enumerate(parameters):
        where = "keyword" if one.kind is one.KEYWORD_ONLY else place
        default = "" if one.default is one.empty else f"={_default(one.default)}"
        yield f"{path}({where}: {one.name}{default})"


def _members(path, cls):
    for name, member in inspect.getmembers(cls):
        owner = next((base for base in cls.__mro__ if name in vars(base)), object)
        if name.startswith("_") or not owner.__module__.startswith("jbo"):
            continue
        if inspect.isfunction(member) or inspect.ismethod(member):
            yield from _callable(f"{path}.{name}", member)
        elif isinstance(member, property):
            yield f"{path}.{name}"


def lines():
    for module_name in MODULES:
        module = jbo if module_name == "jbo" else getattr(jbo, module_name)
        for name in module.__all__:
            public, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.ismodule(public):
                continue
            is_exception = isinstance(public, type) and issubclass(public, Exception)
            yield from [path] if is_exception else _callable(path, public)
            if isinstance(public, type):
                yield from _members(path, public)
    for name in POSTERIOR_METHODS:
        yield from _callable(f"posterior.{name}", getattr(GaussianPosterior, name))


if __name__ == "__main__":
    print("\n".join(lines()))
