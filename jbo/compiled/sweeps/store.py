"""A sweep's directory: its configuration, and a file for each chunk of finished replications."""

import json
import os
import pathlib
import re
import secrets
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jbo._version import version
from jbo.compiled.sweeps.configuration import differences
from jbo.compiled.sweeps.grid import Labels
from jbo.compiled.sweeps.rows import Arrays, Rows, from_bytes, to_bytes

FORMAT, VERSION = "jbo sweep", 1
_MANIFEST, _CHUNK = "sweep.json", re.compile(r"(\d+)-\d+-\w+\.npz")
_UNREADABLE = zipfile.BadZipFile, EOFError, ValueError, KeyError, IndexError, TypeError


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


class Store:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must be a directory's name, not {path!r}.")
        self.path = pathlib.Path(path).expanduser().resolve()

    @property
    def is_new(self) -> bool:
        return not self.path.is_file() and not any(self.path.glob("[!.]*"))

    def manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads((self.path / _MANIFEST).read_bytes())
            if manifest["format"] != FORMAT or "function" not in manifest["configuration"]:
                raise ValueError("it is of another format")
            is_newer = manifest["version"] > VERSION
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"{self.path} is no directory of a jbo sweep, or its {_MANIFEST} is damaged. "
                "It was left untouched. A new sweep needs a new or empty directory."
            ) from error
        if is_newer:
            raise ValueError(
                f"{self.path} is from a newer jbo. It was left untouched. Upgrade jbo."
            )
        return manifest

    def open(self, configuration: dict[str, Any]) -> None:
        if self.is_new:
            self.path.mkdir(parents=True, exist_ok=True)
            header = {"format": FORMAT, "version": VERSION, "jbo": version()}
            text = json.dumps(header | {"configuration": configuration})
            _write(self.path / _MANIFEST, text.encode())
        manifest = self.manifest()
        if found := differences(manifest["configuration"], configuration):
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
            try:
                arrays = from_bytes(path.read_bytes())
                tables[case].put(arrays.pop("replication"), arrays)
            except _UNREADABLE as error:
                raise _damaged(path, error) from error

    def write(self, case: int, replications: np.ndarray, arrays: Arrays) -> None:
        name = f"{case}-{replications[0]}-{secrets.token_hex(4)}.npz"
        _write(self.path / name, to_bytes(arrays | {"replication": replications}))


def _damaged(path: pathlib.Path, error: Exception) -> ValueError:
    return ValueError(f"{path} is damaged ({error}). Delete it, and sweep will run its part again.")


def load_sweep(path: str | os.PathLike[str]) -> Any:
    """What `sweep` stored at `path`, nested as it was returned. It needs no function.

    Of an unfinished sweep, a missing replication reads as a run without success.
    """
    store, count = Store(path), 0
    stored = store.manifest()["configuration"]
    for chunk, _ in store.chunks():
        try:
            with np.load(chunk, allow_pickle=False) as file:
                count = max(count, 1 + int(file["replication"].max()))
        except _UNREADABLE as error:
            raise _damaged(chunk, error) from error
    tables = [Rows(count) for _ in stored["algorithm"]]
    store.fill(tables)
    if not all(table.is_done.all() and table.arrays for table in tables):
        warnings.warn(f"{store.path} is unfinished. A case with no run yet is None.", stacklevel=2)
    labels = Labels(stored["algorithm_names"], stored["parameter_names"])
    return labels.nest([table.result() for table in tables])
