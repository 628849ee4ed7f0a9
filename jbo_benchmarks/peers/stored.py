"""Peers' regrets, which take hours to measure, kept with the versions that gave them."""

import importlib.metadata
import json
import pathlib

_DIRECTORY = pathlib.Path(__file__).parents[1] / "stored"
_FORMAT = 1


def exists(name: str) -> bool:
    return (_DIRECTORY / f"{name}.json").exists()


def load(name: str) -> dict[str, list[float]]:
    """For each problem, the regrets of seeds 0, 1, 2 and so on."""
    content = json.loads((_DIRECTORY / f"{name}.json").read_text())
    if content["format"] != _FORMAT:
        raise ValueError(f"{name}.json has format {content['format']}; this jbo reads {_FORMAT}.")
    return content["regrets"]


def save(name: str, package: str, regrets: dict[str, list[float]], version: str = "") -> None:
    """Replace the regrets of these problems, and keep the others."""
    path = _DIRECTORY / f"{name}.json"
    content = {
        "format": _FORMAT,
        "peer": f"{package} {version or importlib.metadata.version(package)}",
        "regrets": (load(name) if path.exists() else {}) | regrets,
    }
    path.write_text(json.dumps(content, indent=1) + "\n")
