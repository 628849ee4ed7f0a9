"""A fingerprint of the benchmark's own code that a run uses: its problem, its loop, its adapter.

Starting from some functions, it follows every name in them to the top-level function, class or
constant that it stands for, and hashes the syntax trees of all that it reaches. So editing a
problem invalidates the rows of that problem, but editing a comment, a table or another peer's
adapter invalidates nothing. Files are parsed and not imported, so no peer has to be installed.

Names are not followed into jbo or into installed libraries, which are known by their versions.
"""

import ast
import collections
import functools
import hashlib
import importlib.util
import pathlib
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

from jbo_benchmarks.runner import snapshot

_SCRIPT = "__main__"
_WHOLE_MODULE = "*"
_ANNOTATION_FIELDS = ("annotation", "returns")


class Definition(NamedTuple):
    module: str
    name: str


class Code(NamedTuple):
    digest: str
    libraries: frozenset[str]  # the top-level names of the installed modules that it uses


@functools.cache
def _user_root(package: str) -> pathlib.Path | None:
    """The folder that holds a top-level module, unless that module is an installed library."""
    if package in sys.stdlib_module_names or package in snapshot.PACKAGES:
        return None
    spec = importlib.util.find_spec(package)
    if spec is None:
        return None
    location = next(iter(spec.submodule_search_locations or ()), spec.origin)
    if location is None or {"site-packages", "dist-packages"} & set(pathlib.Path(location).parts):
        return None
    return pathlib.Path(location).parent


def is_benchmark_code(module: str) -> bool:
    """Whether a module is in `jbo_benchmarks`, or is the user's own script or one beside it."""
    package = module.partition(".")[0]
    return package in ("jbo_benchmarks", _SCRIPT) or _user_root(package) is not None


def _read(module: str) -> tuple[bytes, str] | None:
    """A module's text, and the package that its relative imports start from."""
    if module == _SCRIPT:
        script = sys.modules[_SCRIPT]
        return pathlib.Path(str(script.__file__)).read_bytes(), script.__package__ or ""
    root = _user_root(module.partition(".")[0])
    stem = module.replace(".", "/")
    candidates = {f"{stem}/__init__.py": module, f"{stem}.py": module.rpartition(".")[0]}
    for name, package in candidates.items():
        if root is None and name in snapshot.FILES:
            return snapshot.FILES[name], package
        if root is not None and (root / name).is_file():
            return (root / name).read_bytes(), package
    if root is not None and (root / stem).is_dir():  # a package without an __init__.py
        return b"", module
    return None


def _children(node: ast.AST) -> Iterator[tuple[str, Any]]:
    """The fields of a node that can change what it does.

    Empty fields are left out, because each version of Python adds some.
    """
    for field, value in ast.iter_fields(node):
        if field == "body" and isinstance(value, list):
            value = [statement for statement in value if not _is_docstring(statement)]
        is_empty = value is None or value == []
        if not is_empty and field not in _ANNOTATION_FIELDS:
            yield field, value


def _is_docstring(node: ast.AST) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _walk(tree: Any) -> Iterator[ast.AST]:
    if isinstance(tree, list):
        for item in tree:
            yield from _walk(item)
    elif isinstance(tree, ast.AST):
        yield tree
        for _, child in _children(tree):
            yield from _walk(child)


def _dump(tree: Any) -> str:
    """Like `ast.dump`, but the same in every version of Python."""
    if isinstance(tree, ast.Import | ast.ImportFrom):
        return "import"  # What it imports is hashed where that is used.
    if isinstance(tree, list):
        return f"[{', '.join(map(_dump, tree))}]"
    if isinstance(tree, ast.AST):
        fields = ", ".join(f"{field}={_dump(value)}" for field, value in _children(tree))
        return f"{type(tree).__name__}({fields})"
    return ascii(tree)


def _defined_names(statement: ast.stmt) -> list[str]:
    """The names that a statement gives a value to, if that is all that it does."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return [statement.name]
    if isinstance(statement, ast.Assign):
        targets = _walk(statement.targets)
    elif isinstance(statement, ast.AnnAssign | ast.AugAssign):
        targets = _walk(statement.target)
    else:
        return []
    nodes = list(targets)
    if any(isinstance(node, ast.Attribute | ast.Subscript) for node in nodes):
        return []
    return [node.id for node in nodes if isinstance(node, ast.Name)]


def _is_main_guard(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.If) and ast.unparse(statement.test) == "__name__ == '__main__'"


def _dotted_names(statement: ast.AST) -> Iterator[list[str]]:
    """Each use of a name, with the attributes after it: `a.b.c` gives ["a", "b", "c"]."""
    attributes: dict[ast.AST, list[str]] = {}
    for node in _walk(statement):  # A node comes before its children.
        if isinstance(node, ast.Attribute):
            attributes[node.value] = [node.attr, *attributes.get(node, [])]
        elif isinstance(node, ast.Name):
            yield [node.id, *attributes.get(node, [])]


class _Module:
    """The top-level statements of one file, and the names that it imports."""

    def __init__(self, text: bytes, package: str) -> None:
        self.package = package
        self.body = [node for node in ast.parse(text).body if not _is_docstring(node)]
        self.definitions: dict[str, list[ast.stmt]] = collections.defaultdict(list)
        self.side_effects: list[ast.stmt] = []  # such as `TABLE[key] = value`
        top_level_imports: list[ast.stmt] = []
        for statement in self.body:
            if isinstance(statement, ast.Import | ast.ImportFrom):
                top_level_imports.append(statement)
            elif names := _defined_names(statement):
                for name in names:
                    self.definitions[name].append(statement)
            elif not _is_main_guard(statement):
                self.side_effects.append(statement)
        self.side_effects += filter(self._may_register_itself, self.body)
        self.imports = self.imports_in(top_level_imports + self.side_effects)

    def _may_register_itself(self, statement: ast.stmt) -> bool:
        """A decorator from the same file may put a function in a table, where no name shows it."""
        decorators = _walk(getattr(statement, "decorator_list", []))
        return any(
            isinstance(node, ast.Name) and node.id in self.definitions for node in decorators
        )

    def imports_in(self, tree: Any) -> list[tuple[str, str]]:
        """Each name that an import binds, with the dotted path that it stands for."""
        found = []
        for node in _walk(tree):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    path = alias.name if alias.asname else alias.name.partition(".")[0]
                    found.append((alias.asname or path, path))
            elif isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                home = importlib.util.resolve_name(relative, self.package)
                found += [(one.asname or one.name, f"{home}.{one.name}") for one in node.names]
        return found


@functools.cache
def _module(name: str) -> _Module | None:
    found = _read(name)
    return None if found is None else _Module(*found)


def _resolve(path: list[str]) -> Definition:
    """The module in which a dotted path ends, and the name that it reads there."""
    module, *rest = path
    if is_benchmark_code(module):
        while rest and _module(f"{module}.{rest[0]}") is not None:
            module = f"{module}.{rest.pop(0)}"
    return Definition(module, rest[0] if rest else _WHOLE_MODULE)


@functools.cache
def _examine(definition: Definition) -> tuple[str, set[Definition]]:
    """The code of a definition, and the definitions that this code uses directly."""
    home, name = definition
    module = _module(home)
    if module is None:
        raise ModuleNotFoundError(f"The benchmark's code uses {home}, which has no Python file.")
    is_whole = name == _WHOLE_MODULE
    statements = module.body if is_whole else module.definitions.get(name, []) + module.side_effects
    # The definition itself counts as a use, in case this module only imports it from another.
    paths = [[bound] for bound, _ in module.imports] if is_whole else [[name]]
    paths += [path for statement in statements for path in _dotted_names(statement)]
    imports = module.imports + module.imports_in(statements)
    used = set()
    origins = set()
    for first, *attributes in paths:
        if first in module.definitions:
            used.add(Definition(home, first))
        if first == "__file__":  # It may run its own file as a script, as HEBO's adapter does.
            used.add(Definition(home, _WHOLE_MODULE))
        for bound, path in imports:
            if bound in (first, _WHOLE_MODULE):
                used.add(_resolve(path.split(".") + attributes))
                origins.add(f"{bound} is {path}")
    return f"{_dump(statements)} where {sorted(origins)}", used


@functools.cache
def fingerprint(roots: frozenset[Definition]) -> Code:
    # A worker knows the script that started it as __mp_main__.
    pending = {
        root._replace(module=_SCRIPT) if root.module == "__mp_main__" else root for root in roots
    }
    code: dict[Definition, str] = {}
    libraries = set()
    while pending:
        definition = pending.pop()
        if not is_benchmark_code(definition.module):
            libraries.add(definition.module.partition(".")[0])
        elif definition not in code:
            code[definition], used = _examine(definition)
            pending |= used
    digest = hashlib.sha256(ascii(sorted(code.items())).encode()).hexdigest()
    return Code(digest, frozenset(libraries - {*sys.stdlib_module_names, *snapshot.PACKAGES}))
