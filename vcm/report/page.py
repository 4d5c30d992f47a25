"""HTML: summaries for notebooks, and the self-contained report."""

import base64
import io
import platform
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any

from vcm.report.text_table import TextTable
from vcm.stages import announce
from vcm.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic")
_MANY_PANELS = 24
_MARGINS = {"left": 0.26, "right": 0.93, "bottom": 0.2, "top": 0.79}


@dataclass(frozen=True)
class Section:
    """One section of the report: a heading, a paragraph, pictures and perhaps a table.

    Each picture is a PNG image, written as a data URI. `html` is a fragment whose text has already
    been escaped.
    """

    title: str
    text: str
    pictures: Sequence[str] = ()
    table: TextTable | None = None
    html: str = ""


def versions() -> str:
    """Return the versions of vcm, Python and the main libraries, as one line of text."""
    libraries = ", ".join(f"{name} {_version(name)}" for name in _LIBRARIES)
    return f"vcm {__version__}, Python {platform.python_version()}, {libraries}"


@cache
def _version(library: str) -> str:
    return metadata.version(library)


@cache
def _templates() -> Any:
    import jinja2

    loader = jinja2.PackageLoader("vcm.report", ".")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def render(template: str, **values: Any) -> str:
    return str(_templates().get_template(template).render(**values))


def pictures(draw: Callable[[Any], "Figure"], count: int = 1, are_plain: bool = False) -> list[str]:
    """Draw `count` panels as separate images, which a page can reflow, and return their data URIs.

    `draw` is called with a list of the axes. pyplot is not used, so its state does not change.

    `are_plain` says that the panels are simple axes, with no colour bar. Many such panels get fixed
    margins, since an automatic layout takes longer than the drawing.
    """
    from matplotlib.figure import Figure

    size = (3.6, 2.8) if count > 1 else (5.4, 3.6)
    has_fixed_margins = are_plain and count > _MANY_PANELS
    layout: Any = "none" if has_fixed_margins else "constrained"
    margins = _MARGINS if has_fixed_margins else None
    figures = [Figure(figsize=size, layout=layout) for _ in range(count)]
    if figures:
        draw([figure.subplots(gridspec_kw=margins) for figure in figures])
    images = []
    for number, figure in enumerate(figures, 1):
        announce(f"drawing figure {number} of {count}")
        images.append(_data_uri(figure, 120 if has_fixed_margins else 180))
    return images


def _data_uri(figure: "Figure", dpi: int) -> str:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    image = io.BytesIO()
    figure.set_dpi(dpi)
    # `savefig` would draw the figure twice.
    FigureCanvasAgg(figure).print_png(image, pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
