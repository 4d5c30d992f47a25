"""Let threads take turns at pandas.

Its conversions swap the process's warning filters and then put them back. Two threads that
overlap can leave the wrong ones in place, and so silence the user's warnings for good.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_locks = [threading.RLock()]


@contextmanager
def one_thread_at_a_time() -> Iterator[None]:
    with _locks[-1]:
        yield


if hasattr(os, "register_at_fork"):  # a child must not wait for a thread that it does not have
    os.register_at_fork(after_in_child=lambda: _locks.append(threading.RLock()))
