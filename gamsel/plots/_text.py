"""Measures text, which is never parsed as mathematics if it is the user's."""

from typing import Any

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_HINTING = 1.05  # glyphs that are fitted to a screen's pixels come out this much wider


def width_of(text: str, font: FontProperties, is_math: bool = False) -> float:
    """Of its longest line, in points. This needs no renderer, so it holds in every file format."""
    measure = text_to_path.get_text_width_height_descent
    widths = (measure(line, font, is_math)[0] for line in text.split("\n") if line)
    return _HINTING * max(widths, default=0.0)
