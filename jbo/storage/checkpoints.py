"""An algorithm's state in a study's file. The trials suffice to make another."""

import io
import zipfile
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jbo.storage.database import PatientConnection


class Checkpoint(NamedTuple):
    trials: int  # how many there were
    signature: str
    arrays: Sequence[Any]


def write_checkpoint(connection: PatientConnection, checkpoint: Checkpoint) -> None:
    np.savez(file := io.BytesIO(), *checkpoint.arrays)
    row = checkpoint.trials, checkpoint.signature, file.getvalue()
    connection.execute("INSERT OR REPLACE INTO checkpoint VALUES (0, ?, ?, ?)", row)


def forget_checkpoint(connection: PatientConnection) -> None:
    connection.execute("DELETE FROM checkpoint")


def read_checkpoint(connection: PatientConnection, after: int) -> Checkpoint | None:
    """None if it is damaged, or not newer than `after` trials."""
    query = "SELECT trials, signature, state FROM checkpoint WHERE trials > ?"
    try:
        ((trials, signature, content),) = connection.execute(query, (after,)).fetchall()
        with np.load(io.BytesIO(content), allow_pickle=False) as file:
            return Checkpoint(trials, signature, [file[f"arr_{i}"] for i in range(len(file))])
    except (zipfile.BadZipFile, ValueError, TypeError, KeyError, EOFError, OSError):
        return None
