"""Sharing results between the processes of `jax.distributed`, through its coordinator."""

import itertools

import jax

_PIECE = 2**20  # bytes in one message
_FOREVER = 2**31 - 1  # milliseconds. A host that dies ends the wait, by JAX's heartbeats.
_exchanges = itertools.count()


def all_gather(message: bytes) -> list[bytes]:
    """Every process's message. All must call it in the same order. It needs no collectives."""
    from jax._src.distributed import global_state  # JAX has no public name for its store

    client, name = global_state.client, f"jbo/{next(_exchanges)}"
    assert client is not None
    own = f"{name}/{jax.process_index()}"
    starts = range(0, len(message), _PIECE)
    for index, start in enumerate(starts):
        client.key_value_set_bytes(f"{own}/{index}", message[start : start + _PIECE])
    client.key_value_set(f"{own}/pieces", str(len(starts)))

    def read(process: int) -> bytes:
        count = int(client.blocking_key_value_get(f"{name}/{process}/pieces", _FOREVER))
        keys = (f"{name}/{process}/{index}" for index in range(count))
        return b"".join(client.blocking_key_value_get_bytes(key, _FOREVER) for key in keys)

    messages = list(map(read, range(jax.process_count())))
    client.wait_at_barrier(name, _FOREVER)
    client.key_value_delete(own)
    return messages
