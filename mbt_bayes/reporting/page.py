"""A report as one HTML page, which holds its own style and pictures, and has no script."""

import base64
import io
from typing import NamedTuple

import jinja2
import matplotlib
import matplotlib.figure

from mbt_bayes.reporting.content import Figure, Report

_PANEL_INCHES = (4.2, 3.9)


class Picture(NamedTuple):
    description: str
    address: str


def render(report: Report) -> str:
    """The page. Every value is escaped, and none is marked safe."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(report=report, pictures=_pictures)


def _pictures(figure: Figure) -> list[Picture]:
    """Draw each panel on a canvas of its own, which pyplot knows nothing of."""
    canvases = [
        matplotlib.figure.Figure(_PANEL_INCHES, layout="constrained") for _ in figure.panels
    ]
    figure.draw([canvas.add_subplot() for canvas in canvases])
    return [
        Picture(description, _as_address(canvas))
        for description, canvas in zip(figure.panels, canvases, strict=True)
        if description is not None
    ]


def _as_address(canvas: matplotlib.figure.Figure) -> str:
    """An SVG stays sharp in print, and inside <img> it can run nothing and fetch nothing."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "mbt_bayes"}):  # so that a page can be repeated
        canvas.savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode("ascii")
