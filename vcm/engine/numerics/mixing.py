"""Anderson's acceleration of an iteration that settles slowly."""

from collections import deque

import numpy as np

from vcm.engine.numerics.arrays import Array


class Mixing:
    """Remembers some points, and the move that the iteration proposed at each."""

    def __init__(self, remembered: int) -> None:
        self._history: deque[tuple[Array, Array]] = deque(maxlen=remembered)

    def move(self, point: Array, proposed: Array) -> Array:
        """Toward the mixture of them whose proposal is shortest. A setback clears the memory."""
        if self._history and np.linalg.norm(proposed) > np.linalg.norm(self._history[-1][1]):
            self._history.clear()
        self._history.append((point, proposed))
        points, proposals = (
            np.diff(np.column_stack(side)) for side in zip(*self._history, strict=True)
        )
        shares = np.linalg.lstsq(proposals, proposed, rcond=1e-6)[0]
        return np.asarray(proposed - (points + proposals) @ shares)
