"""The likely cause of a name that cannot be found: a misread file, or a habit from R."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from gamsel.core._column import is_numeral
from gamsel.core._errors import suggest

_SEPARATORS = (";", "\t", ",", "|", " ")
_HEAD = 20  # rows in which to look for the real header

_SMOOTH = "Write s(x) for a smooth that is always in, or sel(x) to select it."
_CYCLIC = "Write s(x, period=24), with the length of your cycle: 12 for months."
_FACTOR = "Write C(g); C(g, levels=[...]) sets the order of its levels."
_RANDOM = (
    "Write re(g, select=False) for a normal random intercept or frailty, and re(g, slope=x) for a "
    "slope."
)
_FROM_R = {
    "t2": "Write te(x, z), or spat(x, z) for a map.",
    **dict.fromkeys(("pspline", "lo", "loess", "ps", "pb", "fp", "smooth"), _SMOOTH),
    **dict.fromkeys(("ns", "rcs", "nsk"), f"cr(x, df=4) is a natural cubic spline. {_SMOOTH}"),
    **dict.fromkeys(("as.factor", "as.character", "ordered", "as.ordered"), _FACTOR),
    **dict.fromkeys(("frailty", "frailty.gaussian", "frailty.gamma", "Error"), _RANDOM),
    **dict.fromkeys(("as.numeric", "as.double"), "Write x.astype(float)."),
    "as.integer": "Write x.astype(int).",
    "cluster": "Pass cluster='column' to fit(), for robust verdicts and intervals.",
    "tt": "Write tv(x) for an effect that changes over time.",
    "strat": "Write strata(g).",
    "ridge": "Write lin(x), whose prior shrinks the slope.",
    "relevel": "Write C(g, Treatment('level')).",
    "cut": "Write pd.cut(x, [0, 50, 100]).",
    "interaction": "Write a:b, or strata(a, b).",
    "sd": "Write std(x, ddof=1).",
    "c": "Write a list, as in [1, 2, 3].",
    "ceiling": "Write ceil(x).",
    "is.na": "Rows with a missing value are dropped first. Compute the indicator as a column.",
    "weights": "Pass weights='column' to fit().",
}
_OPTIONS_FROM_R = {
    "bs='re'": _RANDOM,
    "bs='mrf'": "Write mrf(region, neighbors=nb).",
    "bs='fs'": "Write s(x) + re(g, curve=x).",
    **dict.fromkeys(("bs='cc'", "bs='cp'"), _CYCLIC),
    **dict.fromkeys(("bs='ts'", "bs='cs'"), "Write sel(x), which can shrink a curve to nothing."),
    **dict.fromkeys(
        ("bs='tp'", "bs='cr'", "bs='bs'"), "Leave bs out, or use bs='os' for knots at quantiles."
    ),
    "fx": "Write the plain term cr(x, df=4) for a spline without a penalty.",
    "df": "Set k, the size of the basis; the data choose the degrees of freedom within it.",
    "sp": "The data choose the smoothness; Prior(scales=...) changes its prior.",
    "pc": "Centre a curve where you like afterwards, with effect(term, reference=...).",
}


def unknown_function(name: str, known: Iterable[str]) -> str:
    return _FROM_R.get(name) or suggest(name, known)


def option_from_r(name: str, value: object, arguments: Sequence[str]) -> str | None:
    """gamsel's way to say an option of mgcv's, if it is one."""
    written = f"{name}={value!r}" if isinstance(value, str) else name
    if written == "bs='re'" and len(arguments) == 1:
        return f"Write re({arguments[0]}, select=False)."
    if written in ("bs='re'", "bs='fs'") and len(arguments) == 2:
        x, group = arguments if value == "fs" else arguments[::-1]  # as mgcv's examples have them
        term = "re({}, curve={})" if value == "fs" else "re({0}) + re({0}, slope={1})"
        return (
            f"Write {term.format(group, x)} if {group} names the groups, and "
            f"{term.format(x, group)} if {x} does. select=False keeps a term in."
        )
    return _OPTIONS_FROM_R.get(written, _OPTIONS_FROM_R.get(name))


def crossed_groups(written: str, kind: str, first: str, second: str) -> str:
    text = f"{written} would do arithmetic on the groups' codes, and so merge different groups."
    if kind == "strata":
        return f"{text} Write strata({first}, {second})."
    return (
        f"{text} For crossed groups, write re({first}) + re({second}). For nested ones, make a "
        f"column data['both'] = data.groupby([{first!r}, {second!r}]).ngroup(), and write "
        f"re({first}) + re(both)."
    )


def no_column(name: str, frame: pd.DataFrame) -> str:
    cause = _wrong_separator(name, frame) or _header_below(name, frame) or _no_header(frame)
    return f"The data have no column {name!r}. {cause or suggest(name, frame.columns)}"


def _fields(text: object, separator: str) -> list[str]:
    return [field.strip().strip("\"'\ufeff") for field in str(text).split(separator)]


def _wrong_separator(name: str, frame: pd.DataFrame) -> str | None:
    if frame.shape[1] > 2:
        return None
    for column in frame.columns:
        for separator in _SEPARATORS:
            if separator in column and name in _fields(column, separator):
                remedy = r"sep=r'\s+'" if separator == " " else f"sep={separator!r}"
                first = [str(cell) for cell in frame[:1].reset_index(drop=True).to_numpy().ravel()]
                # With decimal commas, a reader that splits at commas has spilt into the index.
                commas = not isinstance(frame.index, pd.RangeIndex) or "," in "".join(first)
                remedy += " (and decimal=',' if its numbers have commas)" * (
                    commas and separator != ","
                )
                return (
                    f"It is part of the one name {column[:60]!r}, so the file seems to have been "
                    f"read with the wrong separator. Read it with {remedy}."
                )
    return None


def _header_below(name: str, frame: pd.DataFrame) -> str | None:
    for position, (label, *cells) in enumerate(frame[:_HEAD].itertuples(name=None)):
        # A title of one field makes the reader take the other fields for an index.
        cells += label if isinstance(label, tuple) else [label]
        texts = [cell for cell in cells if isinstance(cell, str)]
        if any(name in re.split(r"\s*[;\t]\s*", text.strip()) for text in texts):
            return (
                f"That name is in row {position + 1} of the data, so the file seems to have a "
                "title above its header. Read it with skiprows= set to the number of lines above "
                "the header."
            )
    return None


def _no_header(frame: pd.DataFrame) -> str | None:
    if sum(map(is_numeral, frame.columns)) > frame.shape[1] / 2:
        return (
            f"Their names are numbers, such as {frame.columns[0]!r}, so they seem to have no "
            "header. Name the columns; for a file, read it with header=None and names=[...]."
        )
    return None
