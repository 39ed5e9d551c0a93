"""A progress bar over all chains, and a way to stop them."""

import sys
import threading
from collections.abc import Callable
from typing import Any

_DELAY = 1.5  # seconds before the bar appears


class Progress:
    """Call it once per iteration. A copy in another process counts nothing."""

    def __init__(self, total: int = 0, show: bool | None = False) -> None:
        self._bar: Any = None
        self._closed, self._lock = False, threading.Lock()
        if show or (show is None and _interactive()):
            from tqdm import tqdm

            delay = 0 if show else _DELAY
            self._bar = tqdm(total=total, desc="Sampling", unit="it", delay=delay, leave=bool(show))

    def __call__(self) -> None:
        if self._closed:  # the caller has left, after Ctrl-C or an error in another chain
            raise KeyboardInterrupt
        if self._bar is not None:
            with self._lock:
                self._bar.update()

    def extend(self, iterations: int) -> None:
        if self._bar is not None:
            self._bar.total += iterations

    def idle(self) -> None:
        """For iterations whose number is not known beforehand."""
        if self._bar is not None:
            self._bar.update(0)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        self._closed = True
        if self._bar is not None:
            self._bar.close()

    def __reduce__(self) -> tuple[Callable[[], "Progress"], tuple[()]]:
        return Progress, ()


def _interactive() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
