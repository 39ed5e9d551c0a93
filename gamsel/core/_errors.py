"""The error and warning trees, and the helpers that word them."""

import ast
import difflib
import functools
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

# functools stands between a cached property and its caller.
_INTERNAL = (os.path.dirname(os.path.dirname(__file__)) + os.sep, functools.__file__)
_IS_QUIET = ContextVar("is_quiet", default=False)
_OPENING = ContextVar("opening", default="")


class GamselError(ValueError):
    """Something that gamsel was given cannot be used. The message says what, and what to do."""


class FormulaError(GamselError):
    """The formula cannot be read, or describes a model that cannot be fitted."""


class DataError(GamselError):
    """A column holds values that the model cannot use."""


class GamselWarning(UserWarning):
    """The result stands, but needs care."""


class ConvergenceWarning(GamselWarning):
    """The draws may not represent the posterior."""


def warn(message: str, category: type[Warning] = GamselWarning) -> None:
    """Warn, pointing at the first line outside the package."""
    if _IS_QUIET.get():
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_INTERNAL):
        frame, level = frame.f_back, level + 1
    warnings.warn(_OPENING.get() + message, category, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """For work that the user never sees. Unlike a filter, it leaves other threads alone."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)


@contextmanager
def warnings_opened_by(text: str) -> Iterator[None]:
    """For work on other rows than the user would suppose."""
    token = _OPENING.set(text)
    try:
        yield
    finally:
        _OPENING.reset(token)


@contextmanager
def in_partition(number: int) -> Iterator[None]:
    """Has an error say which partition of a Dask frame it is about."""
    try:
        yield
    except GamselError as error:
        raise type(error)(f"In partition {number}: {error}") from None


def listing(items: Iterable[object], most: int = 6) -> str:
    """Quote the first few items and count the rest."""
    quoted = [repr(item) for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest match, or else the choices."""
    choices = list(known)
    folded = {str(choice).strip().casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return f"The choices are {listing(choices, 12)}." if choices else "There are none."


def quoted(name: str) -> str:
    """A column's name as a formula must write it. An expression stays as it is."""
    try:  # an expression's label is in the form that Python prints it in
        is_code = ast.unparse(ast.parse(name, mode="eval")) == name
    except (SyntaxError, ValueError):
        is_code = "`" in name
    return name if is_code or name.replace(".", "_").isidentifier() else f"`{name}`"


def count(number: float, noun: str) -> str:
    """'1 row', '2,000 rows'."""
    return f"{number:,.10g} {noun}{'' if number == 1 else 's'}"
