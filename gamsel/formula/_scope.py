"""Names in a formula that are not columns: constants and functions of the caller's."""

import builtins
import pickle
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gamsel._errors import FormulaError

ABSENT = object()


class Borrowed:
    """A value of the caller's that is not plain data. Pickling leaves it out if it must."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __deepcopy__(self, memo: Any) -> "Borrowed":
        return self

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        try:
            pickle.dumps(self.value)
        except (pickle.PicklingError, AttributeError, TypeError):  # lambdas, local functions
            return Borrowed, (None,)
        return Borrowed, (self.value,)


def find(dotted: str, scope: Mapping[str, Any]) -> Any:
    """What a name such as `special.erf` means in `scope`, or ABSENT."""
    if dotted in scope:
        return scope[dotted]
    head, *rest = dotted.split(".")
    value = scope.get(head, ABSENT)
    for attribute in rest:
        if value is ABSENT or attribute.startswith("_"):
            return ABSENT
        value = getattr(value, attribute, ABSENT)
    return value


def find_for_fit(dotted: str, scope: Mapping[str, Any]) -> Any:
    """As `find`, then in NumPy, pandas and Python's builtins."""
    value = find(dotted, scope)
    return find(dotted, {**vars(builtins), "np": np, "pd": pd}) if value is ABSENT else value


def find_after_load(dotted: str, context: Mapping[str, Any]) -> Any:
    """The name comes from a file, so a module in `context` yields its mathematics and no more."""
    value = find(dotted, context)
    harmless = isinstance(value, np.ufunc) or getattr(value, "__module__", None) == "math"
    return value if dotted in context or harmless else ABSENT


def as_constant(value: Any) -> Any:
    """`value` as plain data that can be saved, or ABSENT."""
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        items = [as_constant(item) for item in value]
        return ABSENT if any(item is ABSENT for item in items) else items
    if isinstance(value, dict):
        pairs = as_constant(list(value.items()))
        return ABSENT if pairs is ABSENT else dict(pairs)
    return value if value is None or isinstance(value, str | int | float) else ABSENT


def refuse_rows(name: str, value: Any, rows: int) -> None:
    """A variable of the caller's must not stand in for a column."""
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list) and (
        np.shape(value)[:1] == (rows,)
    ):
        raise FormulaError(
            f"{name!r} is not a column of the data, but a variable with one value per row. "
            f"Add it to the data, for example with data.assign({name}=...)."
        )
