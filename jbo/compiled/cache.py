"""Compiled programs on disk. Whatever goes wrong here costs a compilation, and nothing else."""

import contextlib
import hashlib
import os
import pathlib
import sys
import tempfile
import warnings

_MAX_BYTES = 512 * 2**20
# No other files of the directory are touched than those with these names.
_PREFIX = "jbo-program-"
_JAX_ENTRIES = f"*-{'[0-9a-f]' * 64}-cache"
_CHECKSUM_BYTES = 32

_chosen: pathlib.Path | None = None


def _usual_directory() -> pathlib.Path:
    if home := os.environ.get("XDG_CACHE_HOME"):
        return pathlib.Path(home, "jbo")
    if sys.platform == "win32":
        return pathlib.Path(os.environ.get("LOCALAPPDATA", "~"), "jbo")
    return pathlib.Path("~/Library/Caches" if sys.platform == "darwin" else "~/.cache", "jbo")


def _named_directory() -> pathlib.Path | None:
    named = os.environ.get("JBO_CACHE", "")
    return None if named.lower() == "off" else pathlib.Path(named or _usual_directory())


def enable_cache(directory: str | os.PathLike[str] | None = None) -> pathlib.Path:
    """Cache all the code that JAX compiles in this process on disk, for later processes to reuse.

    jbo already caches its own compiled code. Call this to cache yours too, such as a `run` inside
    your own `jit`. It turns on JAX's persistent compilation cache, and makes jbo's cache use the
    same directory. Each call trims JAX's files there to 512 MiB, and they can grow until the next
    call.

    The directory holds code that will be executed. If other users can write to it, this function
    warns and turns nothing on.

    Args:
        directory: where to keep the cache. The default is the directory that the environment
            variable `JBO_CACHE` names, or else `jbo` in your user cache directory.

    Returns:
        The absolute path of the directory.
    """
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    global _chosen
    directory = (_named_directory() or _usual_directory()) if directory is None else directory
    path = pathlib.Path(directory).expanduser().resolve()
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not _is_private(path.stat()):
        _warn_of_sharing(path, "give enable_cache another directory")
        return path
    _make_room(path, _JAX_ENTRIES, 0)
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    compilation_cache.reset_cache()  # JAX decides at its first compilation whether it has one
    _chosen = path
    return path


def _is_private(status: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o22)


def usable_directory() -> pathlib.Path | None:
    if (path := _chosen or _named_directory()) is None:
        return None
    try:
        path = path.expanduser().resolve()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(path.stat()):
            return path
    except (OSError, RuntimeError):  # the latter for a user without a home
        return None
    _warn_of_sharing(path, "set JBO_CACHE to another directory or to off")
    return None


def _warn_of_sharing(path: pathlib.Path, alternative: str) -> None:
    warnings.warn(
        f"jbo keeps no compiled code in {path}, as other users can write there. Make it yours "
        f"alone (chmod 700), or {alternative}.",
        RuntimeWarning,
        stacklevel=1,
    )


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def read(directory: pathlib.Path, name: str) -> bytes | None:
    """None unless it is whole, and only this user could have written it."""
    path = directory / f"{_PREFIX}{name}"
    try:
        with path.open("rb") as file:
            stored = file.read() if _is_private(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # the least recently used go first
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if _checksum(name, content) == checksum else None


def write(directory: pathlib.Path, name: str, content: bytes) -> None:
    with contextlib.suppress(OSError):
        _make_room(directory, f"{_PREFIX}*", len(content))
        handle, temporary = tempfile.mkstemp(prefix=_PREFIX, dir=directory)
        try:
            with open(handle, "wb") as file:
                file.write(_checksum(name, content) + content)
            os.replace(temporary, directory / f"{_PREFIX}{name}")
        finally:
            pathlib.Path(temporary).unlink(missing_ok=True)


def _make_room(directory: pathlib.Path, pattern: str, size: int) -> None:
    """For `size` more bytes among the files that match. The oldest go first."""
    entries = []
    for path in directory.glob(pattern):
        with contextlib.suppress(FileNotFoundError):  # another process was quicker
            entries.append((path.stat(), path))
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        if (size := size + status.st_size) > _MAX_BYTES:
            path.unlink(missing_ok=True)
