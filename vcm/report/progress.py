"""A progress bar that appears only once the work has proved long."""

import sys
import time
from importlib.util import find_spec
from typing import Any

_PATIENCE_SECONDS = 2.0


class ProgressBar:
    """Counts scanned columns. `show` is True, False, or None for "if somebody is watching"."""

    def __init__(self, show: bool | None) -> None:
        watched = _in_notebook() or bool(sys.stderr and sys.stderr.isatty())
        self._enabled = watched if show is None else show
        self._due = time.monotonic() + (0 if show else _PATIENCE_SECONDS)
        self._bar: Any = None
        self._passes = self._total = self._done = 0

    def expect(self, columns: int) -> None:
        self._passes = self._passes + 1
        self._total = columns
        self._done = 0
        if self._bar is not None:
            self._bar.set_description(f"vcm, pass {self._passes}", refresh=False)
            self._bar.reset(columns)

    def advance(self, columns: int) -> None:
        self._done += columns
        if self._bar is not None:
            self._bar.update(columns)
        elif self._enabled and time.monotonic() >= self._due:
            if _in_notebook() and find_spec("ipywidgets"):
                from tqdm.notebook import tqdm
            else:
                from tqdm import tqdm
            style = {"unit": " columns", "unit_scale": True, "leave": False}
            self._bar = tqdm(
                desc=f"vcm, pass {self._passes}", total=self._total, initial=self._done, **style
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")
