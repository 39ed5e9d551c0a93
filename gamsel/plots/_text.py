"""Measures text, which is never parsed as mathematics if it is the user's."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_BREAKS = (r"(?<= )(?!=)(?<!= )", r"(?<=[ :~_(/*+-])", r"(?<=.)")  # words, parts of names, letters
_HINTING = 1.05  # glyphs that are fitted to a screen's pixels come out this much wider


def width_of(text: str, font: FontProperties, is_math: bool = False) -> float:
    """Of its longest line, in points. This needs no renderer, so it holds in every file format."""
    return _width_of(text, font.copy(), is_math)  # a copy, since a cache's key must not change


@lru_cache(maxsize=4096)  # ticks are measured many times in each drawing
def _width_of(text: str, font: FontProperties, is_math: bool) -> float:
    measure = text_to_path.get_text_width_height_descent
    widths = (measure(line, font, is_math)[0] for line in text.split("\n") if line)
    return _HINTING * max(widths, default=0.0)


def wrapped(text: str, font: FontProperties, room: float) -> str:
    """With further line breaks, so that no line is longer than `room` points."""

    def fits(line: str) -> bool:
        return width_of(line.rstrip(), font) <= room

    return "\n".join(part for line in text.split("\n") for part in _broken(line, fits, _BREAKS))


def _broken(line: str, fits: Callable[[str], bool], breaks: Sequence[str]) -> list[str]:
    """At the first kind of break; a piece that is too long even alone, at the next kind."""
    if not breaks or fits(line):
        return [line]
    lines = [""]
    for piece in re.split(breaks[0], line):
        if fits(lines[-1] + piece):
            lines[-1] += piece
        else:
            lines += _broken(piece, fits, breaks[1:])
    *whole, last = [one for one in lines if one]
    return [*(one.rstrip() for one in whole), last]
