"""The one way into compiled code, and back out of it.

Python runs a signal's handler at any point of the main thread, and another thread can raise an
exception anywhere in a user's. numba does not expect that while it takes arguments or returns, and
a C callback cannot pass it on. So compiled code runs only in threads that are started here. The
caller waits, and if it is interrupted, the work stops at its next `checkpoint`.
"""

import _thread
import atexit
import ctypes
import pickle
import signal
import sys
import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import GamselError

T = TypeVar("T")

# Reordering sums lets loops vectorise. The rest of fastmath would break comparisons with NaN.
COMPILER_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_FOR_PYTHON: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True}
_SHARED = "_boundary.py", "_elementary.py", "_kernel.py"  # what compiled code in any folder uses
_CACHE_FAILURES = OSError, EOFError, pickle.UnpicklingError  # a full disk, or a damaged file
# In seconds: between looks at signals, which do not wake a thread everywhere; that an interrupted
# caller waits for the work to stop; and that the interpreter does at its exit.
_POLL, _GRACE, _AT_EXIT = 0.1, 2.0, 60.0
_NOTICE = (
    "gamsel is compiling, which can take half a minute. The result is kept for later sessions; "
    "see gamsel.precompile()."
)


class _Abandoned(BaseException):
    """Ends work whose caller has left."""


class _Call:
    """Work in a thread of its own. Only bare locks stay sound under an exception at any point."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self.work, self.is_abandoned = work, False
        self.running, self.done = threading.Lock(), threading.Lock()
        self.done.acquire()
        self.value: Any = None
        self.error: BaseException | None = None

    def run(self) -> None:
        with self.running:
            try:
                _CALL.set(self)
                checkpoint()
                self.value = self.work()
            except BaseException as error:
                self.error = error
            del self.work
            self.is_abandoned = True  # for chains that outlive an error in another
        self.done.release()

    def abandon(self) -> None:
        self.is_abandoned = True
        if self.running.acquire(timeout=_GRACE):
            self.running.release()
        else:  # it is compiling, which the interpreter must not shut down under
            atexit.register(self.running.acquire, timeout=_AT_EXIT)


_CALL: ContextVar[_Call | None] = ContextVar("gamsel_call", default=None)


def protected(work: Callable[[], T]) -> T:
    """Do `work` where no signal's handler runs, and return its result or raise its exception."""
    if _CALL.get() is not None:
        return work()
    call = _Call(work)
    try:
        if not start_thread(copy_context().run, call.run):
            copy_context().run(call.run)
        while not call.done.acquire(timeout=_POLL):
            pass
    except BaseException:
        call.abandon()
        raise
    if call.error is not None:
        raise call.error
    return call.value


def start_thread(function: Callable[..., Any], *arguments: Any) -> bool:
    """Says whether it could. `threading.Thread` is not safe to interrupt as it starts."""
    try:
        _thread.start_new_thread(function, arguments)
    except RuntimeError as error:
        if "new thread" not in str(error):  # it came from a signal's handler
            raise
        return False
    return True


def checkpoint() -> None:
    """Stop here if the caller of this protected work has left."""
    if (call := _CALL.get()) is not None and call.is_abandoned:
        raise _Abandoned


@contextmanager
def keeping_time_outs() -> Iterator[None]:
    """Raise at the end what an alarm's handler raised, if that was lost on the way.

    pandas and NumPy clear any exception that arises while they try an object as a dtype.
    """
    alarm, raised = getattr(signal, "SIGALRM", None), list[BaseException]()
    is_main = threading.current_thread() is threading.main_thread()
    if alarm is None or not is_main or not callable(handler := signal.getsignal(alarm)):
        yield
        return

    def recording(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    try:
        signal.signal(alarm, recording)
        yield
    finally:
        if signal.getsignal(alarm) is recording:
            signal.signal(alarm, handler)
    if raised:
        raise raised[0]


def in_parallel(jobs: int) -> Callable[[Callable[..., T], Sequence[tuple[Any, ...]]], list[T]]:
    """Like `starmap`, but through joblib: in threads, unless that is configured otherwise."""
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    parallel = Parallel(n_jobs=jobs, prefer="threads")
    stays_here = jobs == 1 or getattr(get_active_backend("threads")[0], "supports_sharedmem", False)

    def here(function: Callable[..., T], cases: Sequence[tuple[Any, ...]]) -> list[T]:
        return protected(
            lambda: parallel([delayed(copy_context().run)(function, *case) for case in cases])
        )

    def elsewhere(function: Callable[..., T], cases: Sequence[tuple[Any, ...]]) -> list[T]:
        return parallel(delayed(function)(*case) for case in cases)

    return here if stays_here else elsewhere


class Compiled:
    """Decorates a function that Python calls. It is compiled on its first call.

    It may call `inner` functions of its own folder, and of `_SHARED`.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.dispatcher = function, None

    def __call__(self, *arguments: Any) -> Any:
        return protected(partial(self._call, arguments))

    def _call(self, arguments: tuple[Any, ...]) -> Any:
        dispatcher = self.dispatcher or _compile("njit", self.function, **_FOR_PYTHON)
        self.dispatcher, known = dispatcher, len(dispatcher.signatures)
        try:
            return dispatcher(*arguments)
        except _CACHE_FAILURES:
            if len(dispatcher.signatures) == known:  # else it is compiled, and only saving failed
                self.dispatcher = _compile("njit", self.function, cached=False, **_FOR_PYTHON)
            return self._call(arguments)


def _compile(
    how: str, function: Callable[..., Any], *signature: Any, cached: bool = True, **options: Any
) -> Any:
    """By numba's decorator `how`."""
    decorator = partial(getattr(_numba(), how), *signature, **COMPILER_OPTIONS, **options)
    # numba sees changes in the function's own file alone, so the cache's name carries the others.
    code = function.__code__
    function = FunctionType(code, function.__globals__, argdefs=function.__defaults__)
    function.__qualname__ += "_" + _digest(Path(code.co_filename).parent)
    try:
        return decorator(cache=cached)(function)
    except (RuntimeError, *_CACHE_FAILURES):  # RuntimeError: no directory is writable
        return decorator()(function)


@cache
def _digest(folder: Path) -> str:
    sources = [*sorted(folder.glob("*.py")), *map(Path(__file__).with_name, _SHARED)]
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sources if path.exists())):08x}"


@cache
def _numba() -> Any:
    """Imported when it is first needed, and with a listener to its compiler."""
    import numba
    from numba.core import event

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise GamselError(
            "gamsel cannot run with NUMBA_DISABLE_JIT set: its sampler exists only as compiled "
            "code. Unset that variable."
        )

    class Listener(event.Listener):
        def on_start(self, step: Any) -> None:
            if _CALL.get() is not None:  # else the code is not gamsel's
                checkpoint()
                _say_once_that_it_compiles()

        def on_end(self, step: Any) -> None:
            pass

    event.register("numba:run_pass", Listener())
    return numba


@cache
def _say_once_that_it_compiles() -> None:
    if is_interactive():
        with suppress(OSError):  # which would pass for a failure of the cache
            print(_NOTICE, file=sys.stderr, flush=True)


def is_interactive() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


_POINTER = ctypes.c_void_p
Callback = ctypes.CFUNCTYPE(
    ctypes.c_double, _POINTER, _POINTER, _POINTER, ctypes.c_double, _POINTER
)


def address_of_kernel(function: Callable[..., float] | None) -> int:
    """Of its compiled form, or 0 for None. `_kernel.py` says what a kernel is."""
    return 0 if function is None else int(protected(partial(_as_kernel, function)).address)


@cache
def _as_kernel(function: Callable[..., float]) -> Any:
    return _compile("cfunc", function, "f8(CPointer(i8), {0}, {0}, f8, {0})".format("CPointer(f8)"))


class Callbacks:
    """Lets NumPy functions stand in for kernels, for as long as it lives.

    An exception cannot pass through compiled code. So it is kept, every later call gives NaN, which
    the sampler rejects, and `raise_any` raises it afterwards.
    """

    def __init__(self, rows: int, direct: int) -> None:
        self._sizes, self._kept = (rows, direct), list[Any]()
        self._errors: list[BaseException] = []

    def address(self, method: Callable[[Array, Array, float], Any]) -> int:
        """`method` returns a number, or a tuple of arrays to write one after the other."""
        (rows, directs), errors = self._sizes, self._errors

        def kernel(data: int, eta: int, direct: int, dispersion: float, out: int) -> float:
            if errors:
                return np.nan
            try:
                checkpoint()
                found = method(_at(eta, rows), _at(direct, directs), dispersion)
                if not isinstance(found, tuple):
                    return float(found)
                np.concatenate(found, out=_at(out, sum(map(len, found))))
            except BaseException as error:
                errors.append(error)
            return np.nan

        self._kept.append(callback := Callback(kernel))
        return int(ctypes.cast(callback, _POINTER).value or 0)

    def raise_any(self) -> None:
        if self._errors:
            raise self._errors[0]


def _at(address: int | None, size: int) -> Array:
    """The numbers behind a pointer, without a copy."""
    if not (size and address):
        return np.zeros(0)
    return np.frombuffer(memoryview((ctypes.c_double * size).from_address(address)))
