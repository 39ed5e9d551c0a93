"""A progress bar over all chains, and a way to stop them."""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from types import FrameType
from typing import Any

_SAMPLER, _JOBLIB = os.path.dirname(__file__), f"{os.sep}joblib{os.sep}"
_DELAY = 1.5  # seconds before the bar appears


class Progress:
    """A `Tick`. A copy in another process counts nothing."""

    def __init__(self, total: int = 0, show: bool | None = False) -> None:
        self._bar: Any = None
        self._closed = self._interrupted = self._handling = False
        self._lock = threading.Lock()
        if show or (show is None and _interactive()):
            from tqdm import tqdm

            delay = 0 if show else _DELAY
            self._bar = tqdm(total=total, desc="Sampling", unit="it", delay=delay, leave=bool(show))

    def __call__(self, iterations: int) -> None:
        if (
            self._closed or self._interrupted
        ):  # the caller has left, after Ctrl-C or an error in another chain
            raise KeyboardInterrupt
        if self._bar is not None:
            with self._lock:
                self._bar.update(iterations)

    def extend(self, iterations: int) -> None:
        if self._bar is not None:
            self._bar.total += iterations

    def idle(self, iterations: int) -> None:
        """For iterations whose number is not known beforehand."""
        if self._interrupted:
            raise KeyboardInterrupt
        if self._bar is not None:
            self._bar.update(0)

    def __enter__(self) -> "Progress":
        in_main = threading.current_thread() is threading.main_thread()
        self._handling = in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if self._handling:
            signal.signal(signal.SIGINT, self._on_interrupt)
        return self

    def __exit__(self, *error: object) -> None:
        self._closed = True
        if self._handling:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._bar is not None:
            self._bar.close()
        if self._interrupted and error[0] is None:
            raise KeyboardInterrupt

    def _on_interrupt(self, number: int, frame: FrameType | None) -> None:
        """Let the iteration finish: an exception while numba takes its arguments can crash the
        interpreter. A second Ctrl-C does not wait, nor does one while the chains run elsewhere."""
        files = (caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame))
        innermost = next((name for name in files if _JOBLIB in name or _SAMPLER in name), "")
        if self._interrupted or _SAMPLER not in innermost:
            raise KeyboardInterrupt
        self._interrupted = True

    def __reduce__(self) -> tuple[Callable[[], "Progress"], tuple[()]]:
        return Progress, ()


def _interactive() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
