"""A sweep's directory: its configuration, and a file for each chunk of finished replications."""

import io
import json
import os
import pathlib
import re
import secrets
import sys
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jbo._version import version
from jbo.compiled.history import checkpoints_of
from jbo.compiled.result import Origin
from jbo.sweeps.configuration import differences, without_bytecode
from jbo.sweeps.grid import Labels
from jbo.sweeps.rows import Arrays, Rows, from_bytes, to_bytes
from jbo.sweeps.terms import Terms

FORMAT, VERSION = "jbo sweep", 2
_MANIFEST, _CHUNK = "sweep.json", re.compile(r"(\d+)-\d+-\w+\.npz")
_ASIDE = "If you move it to another directory, sweep will run its part again."
_PYTHON = "{}.{}".format(*sys.version_info)
_USUAL_PYTHON = "3.11"  # of manifests that name none


def _write(path: pathlib.Path, content: bytes) -> None:
    """A reader finds the whole file or none of it."""
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


class SweepStore:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must be a directory's name, not {path!r}.")
        self.path = pathlib.Path(path).expanduser().resolve()

    @property
    def is_new(self) -> bool:
        return not self.path.is_file() and not any(self.path.glob("[!.]*"))

    def manifest(self) -> dict[str, Any]:
        foreign = ValueError(
            f"{self.path} is no directory of a jbo sweep. It was left untouched. "
            "A new sweep needs a new or empty directory."
        )
        try:
            manifest = json.loads((self.path / _MANIFEST).read_bytes())
        except (FileNotFoundError, NotADirectoryError) as error:
            raise foreign from error
        except ValueError as error:
            raise self._damaged_manifest(error) from error
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise foreign
        if isinstance(manifest.get("version"), int) and manifest["version"] > VERSION:
            raise ValueError(
                f"{self.path} is from a newer jbo. It was left untouched. Upgrade jbo."
            )
        if "function" not in manifest.get("configuration", ()):
            raise self._damaged_manifest("it has no configuration")
        return manifest

    def _damaged_manifest(self, cause: object) -> ValueError:
        return ValueError(
            f"{self.path / _MANIFEST} is damaged ({cause}). Restore it from a backup, or copy the "
            "one that the same sweep writes into a new directory."
        )

    def open(self, configuration: dict[str, Any]) -> None:
        if self.is_new:
            self.path.mkdir(parents=True, exist_ok=True)
            header = {"format": FORMAT, "version": VERSION, "jbo": version(), "python": _PYTHON}
            text = json.dumps(header | {"configuration": configuration})
            _write(self.path / _MANIFEST, text.encode())
        manifest = self.manifest()
        stored, python = manifest["configuration"], manifest.get("python", _USUAL_PYTHON)
        found = differences(stored, configuration)
        if found and python != _PYTHON:
            found = differences(without_bytecode(stored), without_bytecode(configuration))
            if not found:
                begun = f"{self.path} was begun under another Python, whose bytecode differs"
                warnings.warn(f"{begun}. Your own code is taken to be unchanged.", stacklevel=4)
        if found:
            raise ValueError(
                f"{self.path} holds another sweep: {'; '.join(found)}. Only replications may "
                "change. Use a new path, or read that sweep with jbo.load_sweep."
            )
        if manifest.get("jbo") != version():
            begun = f"{self.path} was begun with jbo {manifest.get('jbo')}"
            warnings.warn(f"{begun}, whose runs may differ from this one's.", stacklevel=4)

    def chunks(self) -> Iterator[tuple[pathlib.Path, int]]:
        for path in sorted(self.path.iterdir()):
            if match := _CHUNK.fullmatch(path.name):
                yield path, int(match[1])

    def fill(self, tables: Sequence[Rows]) -> None:
        for path, case in self.chunks():
            replications, arrays = _read(path)
            try:
                tables[case].put(replications, arrays)
            except (IndexError, ValueError) as error:
                raise _stray(path, error) from error

    def write(self, case: int, replications: np.ndarray, arrays: Arrays) -> None:
        name = f"{case}-{replications[0]}-{secrets.token_hex(4)}.npz"
        _write(self.path / name, to_bytes(arrays | {"replication": replications}))


def _is_intact(content: bytes) -> bool:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return archive.testzip() is None
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError):
        return False


def _read(path: pathlib.Path) -> tuple[np.ndarray, Arrays]:
    """A chunk's replications and their rows. Only its checksums can say that it is damaged."""
    content = path.read_bytes()
    try:
        arrays = from_bytes(content)
    except Exception as error:
        if _is_intact(content):
            error.add_note(f"{path} is intact, but NumPy {np.__version__} could not read it.")
            raise
        raise ValueError(
            f"{path} is damaged ({error}). Restore it from a backup. {_ASIDE}"
        ) from error
    if "replication" not in arrays:
        raise _stray(path, "it names no replications")
    return arrays.pop("replication"), arrays


def _stray(path: pathlib.Path, cause: object) -> ValueError:
    return ValueError(f"{path} is intact, but does not fit this sweep ({cause}). {_ASIDE}")


def load_sweep(path: str | os.PathLike[str]) -> Any:
    """Load the results that `sweep` stored at `path`, nested as `sweep` returned them.

    You do not need the objective function for this. An unfinished sweep loads with a warning. Its
    missing replications read as runs whose `success` is False, and a case without any run is None.
    """
    store = SweepStore(path)
    stored = store.manifest()["configuration"]
    count = max((1 + int(_read(chunk)[0].max()) for chunk, _ in store.chunks()), default=0)
    tables = [Rows(count) for _ in stored["algorithm"]]
    store.fill(tables)
    if not all(table.is_done.all() and table.arrays for table in tables):
        warnings.warn(f"{store.path} is unfinished. A case with no run yet is None.", stacklevel=2)
    labels = Labels(stored["algorithm_names"], stored["parameter_names"])
    terms, every = Terms.read(stored), stored.get("recommend_every")
    checkpoints = None if every is None else checkpoints_of(stored["budget"], every)
    origin = Origin(parameter=() if labels.parameters is None else None)
    return labels.nest([table.result(terms, checkpoints, origin) for table in tables])
