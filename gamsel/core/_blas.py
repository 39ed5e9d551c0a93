"""Keeps BLAS on one thread, so that draws do not depend on how chains share the cores."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from queue import SimpleQueue
from typing import Any
from weakref import WeakSet

from gamsel.core._boundary import protected, start_thread


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _limit() -> Any:
    return _controller().limit(limits=1, user_api="blas")


class _User:
    """Stands for one `with` block. If an interruption keeps it from leaving, it lapses."""


class _SharedLimit:
    """Holds the limit from its first user's arrival until its last user leaves.

    Only the thread that set a process-wide limit may lift it, and fits that overlap need not end
    in the thread that began. So a thread that does nothing else sets and lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._is_held = threading.Lock(), WeakSet[_User](), False
        self._orders, self._answers = SimpleQueue[None](), SimpleQueue[None]()

    def join(self, user: _User) -> None:
        with self._lock:
            self._users.add(user)
            if not self._is_held and start_thread(self._hold):
                self._answers.get()
                self._is_held = True

    def leave(self, user: _User) -> None:
        with self._lock:
            self._users.discard(user)
            if self._is_held and not self._users:
                self._orders.put(None)
                self._answers.get()
                self._is_held = False

    def _hold(self) -> None:
        with _limit():
            self._answers.put(None)
            self._orders.get()
        self._answers.put(None)


_SHARED_LIMIT = _SharedLimit()


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Some libraries have one limit for the process, and others one for each thread."""
    _controller()  # imported by the caller, who may hold the import lock
    user = _User()
    try:
        protected(partial(_SHARED_LIMIT.join, user))
        with _limit():
            yield
    finally:
        protected(partial(_SHARED_LIMIT.leave, user))
