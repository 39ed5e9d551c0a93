"""State <-> JSON and arrays. State is plain data, in which a `Node` stands for an object."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._column import as_level
from gamsel.core._errors import GamselError

# A type such as "S8000000" would make a small file fill the memory. So an index gets only a type
# whose items have a fixed, small size, and keeps the type of its values otherwise.
_SIZED_TYPE = re.compile(r"(\w+,)*[<>|=]?([SUVa]\d|[\d(])")
_PLAIN_TYPE = re.compile(
    r"(u?int|float)(8|16|32|64)(\[pyarrow\])?|bool(ean)?|object|category|str(ing)?(\[\w+\])?"
    r"|(datetime64|timedelta64|period)\[[\w-]+\]",
    re.IGNORECASE,
)


@dataclass
class Node:
    """An object as a file holds it: the tag of its record, and its fields."""

    tag: str
    fields: dict[str, Any]


def within(value: Any, change: Callable[[Any], Any]) -> Any:
    """`value` with `change` applied to each item that it holds; `value` itself if it holds none."""
    if isinstance(value, Node):
        return Node(value.tag, within(value.fields, change))
    if isinstance(value, Mapping):
        return {key: change(item) for key, item in value.items()}
    if isinstance(value, list):
        return [change(item) for item in value]
    return tuple(change(item) for item in value) if isinstance(value, tuple) else value


def each_node(state: Any, change: Callable[[Node], Any]) -> Any:
    """`state` with `change` applied to every node, the innermost first."""
    inner = within(state, lambda item: each_node(item, change))
    return change(inner) if isinstance(inner, Node) else inner


class Encoder:
    """Collects the arrays that the JSON refers to by number."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, list):
            return [self(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": self(list(value))}
        if isinstance(value, set):
            return {"set": self(sorted(value, key=repr))}
        if isinstance(value, Mapping):
            return {"dict": [[self(key), self(item)] for key, item in value.items()]}
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if isinstance(value, pd.Index):
            levels = [self._level(value.get_level_values(i)) for i in range(value.nlevels)]
            return {"index": levels}
        if isinstance(value, Node):
            fields = {name: self(item) for name, item in value.fields.items()}
            return {"object": value.tag, "fields": fields}
        raise GamselError(
            f"A {type(value).__name__} cannot be saved. A family or basis of your own must be "
            "registered, and its public attributes must be numbers, text or arrays."
        )

    def _level(self, index: pd.Index) -> dict[str, Any]:
        level = {
            "name": None if index.name is None else as_level(index.name),
            "dtype": str(index.dtype),
        }
        if isinstance(index.dtype, pd.DatetimeTZDtype):
            return level | {
                "values": self(index.tz_convert(None).to_numpy()),
                "zone": str(index.tz),
            }
        if isinstance(index.dtype, np.dtype) and not index.dtype.hasobject:
            return level | {"values": self(index.to_numpy())}
        return level | {
            "values": self([None if pd.isna(v) is True else as_level(v) for v in index])
        }


def decode(node: Any, array: Callable[[int], Array]) -> Any:
    if isinstance(node, list):
        return [decode(item, array) for item in node]
    if not isinstance(node, dict):
        return node
    if "float" in node:
        return float(node["float"])
    if "tuple" in node:
        return tuple(decode(node["tuple"], array))
    if "set" in node:
        return set(decode(node["set"], array))
    if "dict" in node:
        return dict(decode(node["dict"], array))
    if "array" in node:
        return array(int(node["array"]))
    if "index" in node:
        levels = [_level(level, array) for level in node["index"]]
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return Node(node["object"], {k: decode(v, array) for k, v in node["fields"].items()})


def _level(level: dict[str, Any], array: Callable[[int], Array]) -> pd.Index:
    index = pd.Index(decode(level["values"], array), name=level["name"])
    if _SIZED_TYPE.match(level["dtype"]) and index.dtype.kind not in "OSUV":
        raise ValueError(f"an index of {index.dtype} claims the type {level['dtype'][:40]!r}")
    try:
        if "zone" in level:
            return index.tz_localize("UTC").tz_convert(level["zone"])
        return index.astype(level["dtype"]) if _PLAIN_TYPE.fullmatch(level["dtype"]) else index
    except (TypeError, ValueError, KeyError, ImportError):  # a type that this pandas lacks
        return index
