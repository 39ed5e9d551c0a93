"""Checks on the arguments of public functions."""

import math
import numbers
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gamsel.core._errors import GamselError, suggest

_USABLE = 0.7  # of the memory; the rest is for the data and for copies in passing


def whole(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise GamselError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    if not least <= int(value) <= most:
        raise GamselError(f"{name} must be from {least} to {most:,}, not {value}.")
    return int(value)


def between(name: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not above < float(value) < below:
        limits = [f" above {above:g}"] * (above > -math.inf)
        limits += [f" below {below:g}"] * (below < math.inf)
        raise GamselError(f"{name} must be a finite number{' and'.join(limits)}, not {value!r}.")
    return float(value)


def level(alpha: Any) -> float:
    return between("alpha", alpha, 0, 1)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, numbers.Integral) and type(value).__name__ != "bool":
        raise GamselError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    choices = list(known)
    if not isinstance(value, str) or value not in choices:
        raise GamselError(f"{name}={value!r} is not known. {suggest(value, choices)}")
    return value


def check_running(n_jobs: Any, progress: Any) -> None:
    if n_jobs is not None and whole("n_jobs", n_jobs, -1024, 1024) == 0:
        raise GamselError("n_jobs cannot be 0. Use 1 for one chain at a time, or -1 for all cores.")
    if progress is not None:
        flag("progress", progress)


def room(cells: float, what: str, remedy: str) -> None:
    """Refuse, before allocating, `cells` numbers that would not fit in memory."""
    limit = _USABLE * _memory()
    if 8 * cells > limit:
        raise GamselError(
            f"{what} would need about {8 * cells / 1e9:,.1f} GB of memory, and the limit on this "
            f"machine is {limit / 1e9:,.1f} GB. {remedy}"
        )


def _memory() -> float:
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError):  # Windows has no sysconf
        total = 64e9
    try:
        return min(total, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (FileNotFoundError, PermissionError, ValueError):  # no container, or no limit
        return total
