"""Users' text, in the forms in which each kind of output takes it as text and nothing else."""

import html
import re

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\n": " "}
)
# A spreadsheet runs a cell that starts so, unless it is a number.
_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_NUMBER = re.compile(r"[-+]?([\d.,]+(e[-+]?\d+)?|inf)")


def as_html_text(text: str) -> str:
    return html.escape(text, quote=False)


def as_latex_text(text: str) -> str:
    return text.translate(_LATEX)


def as_csv_text(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
