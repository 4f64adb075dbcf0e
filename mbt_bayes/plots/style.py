"""The look that all figures share. No global Matplotlib setting is touched."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from mbt_bayes.errors import DataError

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
LINES = ("-", "--", "-.", ":")
GREY = "0.35"
_RED = "#B00020"
_NOTE_WIDTH = 56  # characters that fit under a panel


def panels(axes: Sequence[Any] | None, count: int, rows: int = 1) -> Any:
    """The caller's ``count`` axes, or those of a new figure, in the house style."""
    if axes is None:
        columns = -(-count // rows)
        size = (max(4.0 * columns, 5.5), 3.4 * rows + 1.1)
        axes = plt.subplots(rows, columns, figsize=size, layout="constrained")[1]
    elif np.size(axes) != count:  # type: ignore[arg-type]
        raise DataError(f"This plot needs {count} axes.")
    flat = np.ravel(axes)  # type: ignore[arg-type]
    for ax in flat:
        ax.spines[["top", "right"]].set_visible(False)
    return flat


def line_style(index: int) -> dict[str, Any]:
    """The colour and dashes of the ``index``-th series."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": LINES[index % len(LINES)]}


def plain(text: str) -> str:
    """A user's text, safe from being read as mathematics or as a hidden legend entry."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def mark_caveats(ax: Any, caveats: Sequence[str]) -> None:
    """Stamp on a panel why its contents should not be trusted."""
    if caveats:
        box = {"facecolor": "white", "edgecolor": _RED, "alpha": 0.9}
        style = {"color": _RED, "fontsize": 9, "fontweight": "bold", "bbox": box, "zorder": 9}
        text = plain("\n".join(caveats))
        ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", **style)


def note_caveats(ax: Any, caveats: Sequence[str]) -> None:
    """Write under a panel the lesser reasons for doubt, where they hide nothing."""
    if caveats:
        text = plain("\n".join(fill(f"Caveat: {line}", _NOTE_WIDTH) for line in caveats))
        place = {"xycoords": ("axes fraction", ax.xaxis.label), "textcoords": "offset points"}
        ax.annotate(text, (0, 0), (0, -5), va="top", color=_RED, fontsize=8, **place)
