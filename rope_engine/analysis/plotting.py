"""What the figures share. Importing this module needs the `plot` extra."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from rope_engine.analysis.export import check_suffix
from rope_engine.analysis.pauses import pauses
from rope_engine.errors import RopeError
from rope_engine.recording.table import Floats, printable

try:
    from matplotlib import rc_context
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure
except ImportError as error:
    raise RopeError(
        'Plots need matplotlib. Install the plot extra: pip install ".[plot]" in ROPE\'s folder, '
        "or pip install matplotlib."
    ) from error

SUFFIXES = (".png", ".svg", ".pdf")
DRAWN_POINTS = 4000  # about two for each pixel
PAUSE = 10  # times the mean step between drawn points
LABEL_LENGTH = 22
INK, MUTED = "#1f5fbf", "#555555"


@contextmanager
def saved_figure(path: Path, title: str) -> Iterator[Figure]:
    """Yield a figure to draw on, and then save it."""
    check_suffix(path, SUFFIXES)
    style = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
    with rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        figure = Figure(figsize=(13, 7.5), layout="constrained")
        figure.suptitle(title, x=0.01, ha="left", fontweight="bold")
        yield figure
        figure.savefig(path, dpi=110)


def caption(panel: Axes, text: str) -> None:
    panel.set_title(text, loc="left", color=MUTED, size=10)


def shortened(name: str) -> str:
    """A name's end, which is where those of one file differ."""
    return printable(name if len(name) <= LABEL_LENGTH else f"…{name[1 - LABEL_LENGTH :]}")


def thinned(t: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest value of each short run, so no peak is lost. Pauses are blank."""
    if len(t) > 2 * DRAWN_POINTS:
        starts = np.arange(0, len(t), 2 * len(t) // DRAWN_POINTS)
        extremes = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
        t, values = np.repeat(t[starts], 2), np.column_stack(extremes).ravel()
    after = pauses(t, PAUSE * float(np.ptp(t)) / len(t))
    return np.insert(t, after, np.nan), np.insert(values, after, np.nan)
