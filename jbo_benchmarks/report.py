"""Tables and figures, with their confidence intervals."""

import csv
import io
import pathlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

Row = Mapping[str, Any]


def _cell(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) and not value >= 1000 else _plain(value)


def _plain(value: Any) -> str:
    return f"{value:.0f}" if isinstance(value, float) else "" if value is None else str(value)


def _columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def markdown(rows: Sequence[Row]) -> str:
    columns = _columns(rows)
    body = [[_cell(row.get(name)) for name in columns] for row in rows]
    lines = [columns, ["---"] * len(columns), *body]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def mean_and_margin(samples: Any) -> tuple[Any, Any]:
    """The mean over the first axis, and half the width of its 95 % Student-t interval."""
    samples = np.asarray(samples, float)
    count = len(samples)
    return samples.mean(axis=0), stats.t.ppf(0.975, count - 1) * stats.sem(samples, axis=0)


def summary(name: str, samples: Any) -> dict[str, float]:
    mean, margin = mean_and_margin(samples)
    return {name: float(mean), f"± 95 % ({name})": float(margin)}


def p_lower(samples: Any, others: Any) -> float:
    """The p-value of a one-sided Mann-Whitney test that `samples` tend to be the lower."""
    return float(stats.mannwhitneyu(samples, others, alternative="less").pvalue)


def plot_band(axes: Any, x: Any, curves: Any, label: str, colour: Any = None) -> None:
    mean, margin = mean_and_margin(curves)
    (line,) = axes.plot(x, mean, label=label, color=colour)
    # On a logarithmic axis, a band that reaches zero would spill off the plot.
    low = np.maximum(mean - margin, np.min(curves, axis=0))
    axes.fill_between(x, low, mean + margin, color=line.get_color(), alpha=0.15, lw=0)


def panels(count: int, columns: int = 2) -> tuple[Any, list[Any]]:
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(5 * columns, 3.8 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


class Report:
    """A directory of results. Each is written as soon as it is known."""

    def __init__(self, directory: pathlib.Path) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self.directory = directory

    def table(self, name: str, rows: Sequence[Row]) -> None:
        with open(self.directory / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, _columns(rows))
            writer.writeheader()
            writer.writerows(rows)
        self.text(name, markdown(rows))

    def text(self, name: str, text: str) -> None:
        (self.directory / f"{name}.md").write_text(text + "\n", encoding="utf-8")
        print(f"\n{name}\n\n{text}", flush=True)

    def figure(self, name: str, figure: Any, notes: Mapping[str, str] | None = None) -> None:
        """With a palette, which makes it small enough for the manual. `notes` go in its file."""
        from PIL import Image, PngImagePlugin

        figure.savefig(whole := io.BytesIO(), dpi=100)
        picture = Image.open(whole).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
        metadata = PngImagePlugin.PngInfo()
        for key, note in (notes or {}).items():
            metadata.add_text(key, note)
        picture.save(self.directory / f"{name}.png", optimize=True, pnginfo=metadata)
