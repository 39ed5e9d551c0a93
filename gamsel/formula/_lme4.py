"""Says how lme4's random effects are written in gamsel."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

_GENERAL = "Write re(g) for (1 | g), and re(g) + re(g, slope=x) for (x | g)."
_NO_LEVEL = re.compile(r"(^|\+ )0\b|- 1\b")
_SEVERAL_COLUMNS = re.compile(r"[:*]|\b(poly|ns|bs|cr)\(")


def from_lme4(tokens: Sequence[str]) -> str:
    """The message for a formula with a bar. `tokens` are those of its right side."""
    barred = list(_barred(tokens))
    with_level = [right for left, _, right in barred if not _NO_LEVEL.search(" ".join(left))]
    found = [_translated(left, bar, right, right in with_level) for left, bar, right in barred]
    advice = " ".join(filter(None, found)) or _GENERAL
    return f"'|' has no meaning in a formula. {advice} select=False keeps each in, as in lme4."


def _barred(tokens: Sequence[str]) -> Iterator[tuple[Sequence[str], str, Sequence[str]]]:
    """For each bar in brackets: what stands before it, itself, and what stands after it."""
    opened: list[int] = []
    for place, token in enumerate(tokens):
        if token == "(":
            opened.append(place)
        elif token == ")" and opened:
            within = tokens[opened.pop() + 1 : place]
            bars = [i for i, one in enumerate(within) if one in ("|", "||")]
            if bars and "(" not in within:
                yield within[: bars[0]], "".join(within[i] for i in bars), within[bars[-1] + 1 :]


def _translated(left: Sequence[str], bar: str, right: Sequence[str], has_level: bool) -> str:
    """The groups have a level if any term gives them one."""
    before, group = " ".join(left), "".join(right)
    written = f"({before} {bar} {group})"
    before, removed = _NO_LEVEL.subn("", before)
    summands = ("".join(run) for is_plus, run in groupby(before.split(), "+".__eq__) if not is_plus)
    slopes = [x for x in summands if x != "1"]
    if any(map(_SEVERAL_COLUMNS.search, slopes)):
        return (
            f"For {written}, give each product or power a slope of its own, as in "
            f"re({group}, slope=I(x^2)); or write re({group}, curve=x)."
        )
    if len(right) > 1:
        names = list(right[::2])
        outer = "".join(f"re({names[0]}) + " for token in right[1:2] if token == "/")
        terms = f"{outer}re(both)" + " with their slopes" * bool(slopes)
        return (
            f"For {written}, make data['both'] = data.groupby({names}).ngroup(), and write {terms}."
        )
    is_beside_level = bool(removed) and has_level
    apart = ", correlated=False" * (bar == "||" or (is_beside_level and len(slopes) == 1))
    level = [f"re({group})"] * (not is_beside_level)
    terms = " + ".join([*level, *(f"re({group}, slope={x}{apart})" for x in slopes)])
    return f"Write {terms} for {written}" + ", with the covariate centred" * bool(apart) + "."
