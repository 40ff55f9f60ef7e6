"""The style of every figure, and how one is saved."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from qgen._files.replacing import replacing
from qgen._problem import values

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#333333", "#999933")
LEGEND_ABOVE = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 1),
    "columnspacing": 1.2,
    "frameon": False,
}


class _Figure(Figure):
    """A notebook shows it, though pyplot knows nothing of it."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png", dpi=100)
        return picture.getvalue()


def new_figure(width: float = 9.0, height: float = 3.9) -> Figure:
    return _Figure(figsize=(width, height), layout="constrained")


def image_format(path: str | os.PathLike[str]) -> str:
    known = FigureCanvasBase.get_supported_filetypes().keys() - {"pgf", "raw", "rgba"}
    return values.keyword(Path(path).suffix[1:] or "png", f"{path}: its ending", sorted(known))


def written(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    """The same figure, saved if there is a path."""
    if path is not None:
        kind = image_format(path)
        with replacing(path) as file:
            figure.savefig(file, format=kind, dpi=200)
    return figure


def tidy(axes: Any, xlabel: str, ylabel: str, legend: bool = True, columns: int = 4) -> None:
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92", linewidth=0.6)
    axes.set_axisbelow(True)
    if legend:
        axes.legend(ncols=columns, **LEGEND_ABOVE)


def largest(curves: Any) -> list[int]:
    """The indices of as many as there are colours."""
    peaks = np.abs(curves).max(axis=1)
    return sorted(np.argsort(-peaks, kind="stable")[: len(COLOURS)].tolist())
