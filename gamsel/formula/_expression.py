"""One variable of a formula: its code, what it has learnt in training, and its evaluation."""

import ast
import re
import warnings
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, cast

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError, FormulaError, GamselError, warn
from gamsel.formula import _restricted
from gamsel.formula._arithmetic import Arithmetic, mapped, number
from gamsel.formula._functions import known
from gamsel.formula._scope import (
    ABSENT,
    Borrowed,
    find_after_load,
)
from gamsel.formula._transforms import LEARNS, CubicKnots, Learnt, stateful


@dataclass(eq=False)
class Expression:
    """Python code over columns.

    Attributes
    ----------
    covariate
        The label without a surrounding C(), so that `g` and `C(g)` count as one covariate.
    columns, constants, functions, borrowed
        What each identifier in `code` stands for: a column, a value, the name of a known
        function, or the name of something that the caller supplied.
    learnt
        What each stateful transform, such as poly(), learnt from the training rows.
    rowwise
        A row's value does not depend on the other rows, so that new data can be scored.
    """

    label: str
    covariate: str
    code: str
    columns: dict[str, str] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    functions: dict[str, str] = field(default_factory=dict)
    borrowed: dict[str, str] = field(default_factory=dict)
    learnt: dict[str, Learnt] = field(default_factory=dict)
    rowwise: bool = True

    # Neither is saved, so an expression from a file is untrusted and has borrowed nothing.
    _trusted = False
    _supplied = cast("dict[str, Borrowed] | None", None)

    @property
    def is_column(self) -> bool:
        return self.code in self.columns

    @property
    def inputs(self) -> list[str]:
        """The columns that a row's value depends on; not one of which only a summary is used."""
        used = _identifiers(self.code)
        return list(dict.fromkeys(name for key, name in self.columns.items() if key in used))

    @property
    def uses_of_columns(self) -> int:
        """How often the code names a column. Learning lowers it, as mean(x) becomes a constant."""
        nodes = ast.walk(ast.parse(self.code, mode="eval"))
        return sum(isinstance(node, ast.Name) and node.id in self.columns for node in nodes)

    @property
    def computes(self) -> bool:
        """False for a column as it stands, with or without C()."""
        return list(self.columns.values()) != [self.covariate]

    @property
    def line_in(self) -> str:
        """The column whose straight line this variable includes, as poly(x, 2) does; else ""."""
        call = re.fullmatch(r"(\w+)\((\w+)(,.*)?\)", self.code)
        if call and self.functions.get(call[1]) in set(LEARNS) - {"cc"}:
            return self.columns.get(call[2], "")
        return ""

    @property
    def cycles(self) -> list[tuple[float, float]]:
        """For each cc(), the two values that it takes as one point."""
        splines = (state for state in self.learnt.values() if isinstance(state, CubicKnots))
        return [(spline.lower, spline.upper) for spline in splines if spline.cyclic]

    @property
    def borrows(self) -> bool:
        """Whether it calls something that a saved file cannot hold."""
        return bool(_identifiers(self.code) & self.borrowed.keys())

    @property
    def is_supplied(self) -> bool:
        """Whether all that it borrows is at hand."""
        supplied = {key for key, held in (self._supplied or {}).items() if held.value is not None}
        return _identifiers(self.code) & self.borrowed.keys() <= supplied

    def copy(self) -> "Expression":
        """One that can learn from other rows, and leave this one as it is."""
        other = copy(self)
        other.constants, other.learnt = dict(self.constants), dict(self.learnt)
        return other

    def trust(self) -> None:
        """For an expression that the user has just typed: it may run any code."""
        self._trusted, self._supplied = True, {}

    def borrow(self, key: str, value: Any) -> None:
        self._supplied = {**(self._supplied or {}), key: Borrowed(value)}

    def supply(self, context: Mapping[str, Any]) -> None:
        """Take the caller's functions from `context`, after loading."""
        found = {key: find_after_load(name, context) for key, name in self.borrowed.items()}
        self._supplied = {key: Borrowed(v) for key, v in found.items() if v is not ABSENT}

    def warn_if_unloadable(self) -> None:
        names = {*self.columns, *self.constants, *self.functions, *self.borrowed}
        try:
            _restricted.require_plain(ast.parse(self.code, mode="eval"), names, self.label)
        except FormulaError as error:
            warn(f"Once loaded, this fit will not predict for new data. {error}")

    def evaluate(self, data: Mapping[str, pd.Series]) -> Any:
        if not self.rowwise:
            raise DataError(
                f"{self.label!r} depends on the other rows, so it would mean something else on "
                "new data. Compute it as a column, and fit again."
            )
        return self.run(self.code, data, dict(self.learnt))

    def run(
        self,
        code: str,
        data: Mapping[str, pd.Series],
        learnt: dict[str, Learnt],
        shares: Array | None = None,
    ) -> Any:
        if code in self.columns:
            return data[self.columns[code]]
        names = self._namespace(_identifiers(code), data, learnt, shares)
        try:
            tree = ast.parse(code, mode="eval")
            if not self._trusted:
                _restricted.require_plain(tree, names, self.label)
            tree = Arithmetic().visit(tree)
            tree = tree if self._trusted else _restricted.Bounded().visit(tree)
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                scope = {
                    **names,
                    **_restricted.HELPERS,
                    "_number": number,
                    "_mapped": mapped,
                    "__builtins__": {},
                }
                return eval(compile(ast.fix_missing_locations(tree), "<formula>", "eval"), scope)
        except GamselError:
            raise
        except _restricted.PastLimit as limit:
            raise FormulaError(
                f"{self.label!r} is past the limits of a loaded formula: {limit}."
            ) from None
        except TimeoutError:  # a signal's, which says nothing of the input
            raise
        except Exception as error:  # the code is the user's, so anything can go wrong in it
            hint = "Check that its columns are numeric, or compute it as a column."
            if "truth value" in str(error) or "rand_" in str(error) or "ror_" in str(error):
                hint = "Combine conditions as in (a > 0) & (b == 1), with the brackets."
            if ".dt accessor" in str(error):
                hint = "Dates and durations are days already; compute their other parts as columns."
            raise DataError(f"{self.label!r} cannot be evaluated: {error}. {hint}") from None

    def library_name(self, key: str) -> str | None:
        """The bare name of the known, NumPy or built-in function that `key` stands for."""
        if key in self.functions:
            return self.functions[key].rpartition(".")[2]
        function = (self._supplied or {}).get(key, Borrowed(None)).value
        library = str(getattr(function, "__module__", "")).partition(".")[0]
        return function.__name__ if library in ("numpy", "builtins") else None

    def _namespace(
        self,
        used: set[str],
        data: Mapping[str, pd.Series],
        learnt: dict[str, Learnt],
        shares: Array | None,
    ) -> dict[str, Any]:
        names = {key: data[self.columns[key]] for key in used & self.columns.keys()}
        names |= self.constants
        for key in used & self.functions.keys():
            name = self.functions[key]
            if name not in known():
                raise FormulaError(f"{self.label!r} calls {name!r}, which is not a known function.")
            names[key] = known()[name]
            if name in LEARNS:
                names[key] = stateful(name, names[key], learnt, key, shares)
            if not self._trusted:
                names[key] = _restricted.sized(name, names[key], known()[name])
        for key in sorted(used & self.borrowed.keys()):
            name = self.borrowed[key]
            names[key] = (self._supplied or {}).get(key, Borrowed(None)).value
            if names[key] is None:
                raise FormulaError(
                    f"{self.label!r} needs {name!r}, which is not stored with a fit. Pass it in: "
                    f"gamsel.load(path, context={{{name!r}: {name}}})."
                )
        return names


@lru_cache(maxsize=1024)
def _identifiers(code: str) -> set[str]:
    tree = ast.parse(code, mode="eval")
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
