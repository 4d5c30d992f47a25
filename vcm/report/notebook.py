"""Show a figure once in a notebook, even if it is the value of a cell's last line."""

import sys
from functools import partial
from typing import Any


def show_once(figure: Any) -> None:
    """Keep the inline backend from showing a figure again after it was shown as a cell's value."""
    if "matplotlib_inline.backend_inline" in sys.modules:
        figure._ipython_display_ = partial(_display, figure)


def _display(figure: Any) -> None:
    from matplotlib import pyplot

    shell = sys.modules["IPython"].get_ipython()
    # The kernel's display hook holds a message only while it is showing a cell's value.
    if getattr(shell.displayhook, "msg", None) and "inline" in pyplot.get_backend():
        pyplot.close(figure)  # when the cell ends, the backend shows every figure that is open
    raise NotImplementedError  # IPython then displays the figure in its usual way
