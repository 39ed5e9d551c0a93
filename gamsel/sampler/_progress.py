"""A progress bar over all chains."""

import threading
from collections.abc import Callable
from typing import Any

from gamsel.core._boundary import is_interactive

_DELAY = 1.5  # seconds before the bar appears


class Progress:
    """A `Tick`. A copy in another process counts nothing."""

    def __init__(
        self, total: int = 0, show: bool | None = False, name: str = "Sampling", waits: bool = True
    ) -> None:
        """A bar that `waits` is not shown for short work, unless it was asked for."""
        self._bar: Any = None
        self._lock = threading.Lock()
        if show or (show is None and is_interactive()):
            from tqdm import tqdm

            delay = _DELAY if waits and not show else 0
            self._bar = tqdm(total=total, desc=name, unit="it", delay=delay, leave=bool(show))

    def __call__(self, iterations: int) -> None:
        if self._bar is not None:
            with self._lock:
                self._bar.update(iterations)

    def extend(self, iterations: int) -> None:
        if self._bar is not None:
            self._bar.total += iterations

    def idle(self, iterations: int) -> None:
        """For iterations whose number is not known beforehand."""
        self(0)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def __reduce__(self) -> tuple[Callable[[], "Progress"], tuple[()]]:
        return Progress, ()
