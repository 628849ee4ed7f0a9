"""The files of jbo and of the benchmarks, as they were when this process loaded the runner.

Fingerprints are taken from this snapshot, and workers import from a copy of it. So you can edit
the checkout during a long benchmark, and every row is still made by the code that its key names.
"""

import atexit
import contextlib
import functools
import hashlib
import importlib.util
import pathlib
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator

PACKAGES = ("jbo", "jbo_benchmarks")


def _directory(package: str) -> pathlib.Path:
    """It is found without importing the package, because jbo takes seconds to import."""
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"{package} is not installed. In the checkout: pip install -e .")
    return pathlib.Path(spec.origin).parent


def _is_scratch(name: str) -> bool:
    """Whether a file or folder is Python's cache or an editor's temporary file."""
    return name == "__pycache__" or name.startswith((".", "#")) or name.endswith("~")


def _read(package: str) -> dict[str, bytes]:
    directory = _directory(package)
    files = {}
    for path in sorted(directory.rglob("*")):
        relative = path.relative_to(directory.parent)
        if path.is_file() and not any(map(_is_scratch, relative.parts)):
            files[relative.as_posix()] = path.read_bytes()
    return files


FILES = {name: content for package in PACKAGES for name, content in _read(package).items()}


@functools.cache
def jbo_digest() -> str:
    """A hash of the name and the content of every file of jbo."""
    digest = hashlib.sha256()
    for name, content in FILES.items():
        if name.startswith("jbo/"):
            digest.update(f"{name} {len(content)}\n".encode() + content)
    return digest.hexdigest()


@functools.cache
def git_revision() -> str:
    """The checkout's commit, which helps people to recognise a source. No key depends on it."""
    checkout = _directory("jbo").parent
    if not (checkout / ".git").exists() or shutil.which("git") is None:
        return ""

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", *arguments]
        return subprocess.run(command, cwd=checkout, capture_output=True, text=True).stdout.strip()

    commit = git("rev-parse", "--short", "HEAD")
    return f"{commit}, edited" if git("status", "--porcelain", "jbo") else commit


@functools.cache
def _frozen_copy() -> str:
    directory = tempfile.mkdtemp(prefix="jbo-benchmarks-")
    atexit.register(shutil.rmtree, directory, ignore_errors=True)
    for name, content in FILES.items():
        path = pathlib.Path(directory, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return directory


@contextlib.contextmanager
def frozen_imports() -> Iterator[None]:
    """A process that `multiprocessing` spawns in this block imports from the snapshot."""
    directory = _frozen_copy()
    sys.path.insert(0, directory)
    try:
        yield
    finally:
        sys.path.remove(directory)
