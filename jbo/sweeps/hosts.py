"""Sharing results between the processes of `jax.distributed`."""

import itertools
from typing import Any

import jax
import numpy as np

from jbo import _compat

_PIECE = 2**20  # bytes in one message
_FOREVER = 2**31 - 1  # milliseconds. A host that dies ends the wait, by JAX's heartbeats.
_exchanges = itertools.count()


def all_gather(message: bytes) -> list[bytes]:
    """Every process's message. All must call it in the same order.

    The coordinator's store is preferred, because a collective gives up on a host that is slow.
    """
    store = _compat.coordinator_store()
    return _by_collectives(message) if store is None else _by_store(store, message)


def _by_store(store: Any, message: bytes) -> list[bytes]:
    name = f"jbo/{next(_exchanges)}"
    own = f"{name}/{jax.process_index()}"
    starts = range(0, len(message), _PIECE)
    for index, start in enumerate(starts):
        store.key_value_set_bytes(f"{own}/{index}", message[start : start + _PIECE])
    store.key_value_set_bytes(f"{own}/pieces", b"%d" % len(starts))

    def read(process: int) -> bytes:
        count = int(store.blocking_key_value_get_bytes(f"{name}/{process}/pieces", _FOREVER))
        keys = (f"{name}/{process}/{index}" for index in range(count))
        return b"".join(store.blocking_key_value_get_bytes(key, _FOREVER) for key in keys)

    messages = list(map(read, range(jax.process_count())))
    store.wait_at_barrier(name, _FOREVER)
    store.key_value_delete(own)
    return messages


def _by_collectives(message: bytes) -> list[bytes]:
    from jax.experimental.multihost_utils import process_allgather

    lengths = np.ravel(process_allgather(np.uint32(len(message))))
    padded = np.frombuffer(message.ljust(int(lengths.max()), b"\0"), np.uint8)
    rows = np.reshape(process_allgather(padded), (len(lengths), -1))
    return [row[:length].tobytes() for row, length in zip(rows, lengths, strict=True)]
