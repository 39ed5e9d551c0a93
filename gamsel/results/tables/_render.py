"""A summary as text, HTML or LaTeX. Users' text is escaped, never interpreted."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gamsel.results.tables._escapes import as_html_text, as_latex_text

if TYPE_CHECKING:
    from statsmodels.iolib.table import SimpleTable

_WIDTH = 80


@dataclass(frozen=True)
class TextTable:
    """The first `left` columns are aligned left, and the first of all may wrap."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: int = 1


class Summary:
    """A fit in words and tables. It shows itself in a terminal and in a notebook.

    `Results.summary` makes one.

    Examples
    --------
    >>> summary = res.summary()
    >>> [table.title for table in summary.tables[1:]]
    ['Verdicts', 'Coefficients', 'Smooth terms', 'Other parameters']
    """

    def __init__(
        self,
        _title: str,
        _facts: dict[str, str],
        _tables: Sequence[TextTable],
        _notes: Sequence[str],
    ) -> None:
        self._title, self._facts, self._notes = _title, _facts, _notes
        self._tables = [table for table in _tables if table.rows]

    @property
    def tables(self) -> list["SimpleTable"]:
        """A list of statsmodels' SimpleTable: the head, and then each table that is shown."""
        from gamsel.results.tables._simple_table import simple_table

        return [simple_table(t.title, t.header, t.rows) for t in (self._head(), *self._tables)]

    def as_text(self) -> str:
        """Write the summary as plain text.

        Returns
        -------
        str
            The tables and notes, at most 80 columns wide.

        Examples
        --------
        >>> max(len(line) for line in res.summary().as_text().splitlines())
        80
        """
        lines = [self._title, "=" * _WIDTH]
        indent = max(map(len, self._facts)) + 2
        for key, value in self._facts.items():
            first, *rest = (_wrap_terms if key == "Formula" else _wrap)(value, _WIDTH - indent)
            lines += [f"{key}:".ljust(indent) + first, *(" " * indent + line for line in rest)]
        for table in self._tables:
            lines += ["", table.title, "-" * _WIDTH, *_text_rows(table)]
        lines.append("=" * _WIDTH)
        for note in self._notes:
            lines += _wrap(note, _WIDTH)
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """Write the summary as HTML.

        Returns
        -------
        str
            An HTML fragment: one `div` that holds the tables and notes.

        Examples
        --------
        >>> res.summary().as_html().splitlines()[-1]
        '</div>'
        """

        def row(cells: Sequence[str], tag: str, left: int) -> str:
            sides = ["left"] * left + ["right"] * len(cells)
            inner = (
                f'<{tag} style="text-align: {side}">{as_html_text(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=False)
            )
            return f"<tr>{''.join(inner)}</tr>"

        parts = ['<div class="tex2jax_ignore mathjax_ignore">']
        for table in (self._head(), *self._tables):
            parts.append(f"<table><caption>{as_html_text(table.title)}</caption>")
            parts += [row(table.header, "th", table.left)] * bool(table.header)
            parts += [*(row(cells, "td", table.left) for cells in table.rows), "</table>"]
        return "\n".join(
            [*parts, *(f"<p>{as_html_text(note)}</p>" for note in self._notes), "</div>"]
        )

    def as_latex(self) -> str:
        """Write the summary as LaTeX.

        Returns
        -------
        str
            LaTeX tables that need no extra package, followed by the notes.

        Examples
        --------
        >>> "tabular" in res.summary().as_latex()
        True
        """

        def row(cells: Sequence[str]) -> str:
            return " & ".join(as_latex_text(cell) for cell in cells) + r" \\"

        parts = []
        for table in (self._head(), *self._tables):
            columns = "l" * table.left + "r" * (len(table.header) - table.left)
            columns = columns if table.header else r"lp{0.75\linewidth}"
            parts += [r"\begin{center}", rf"\textbf{{{as_latex_text(table.title)}}}\\[2pt]"]
            parts += [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
            parts += [row(table.header), r"\hline"] * bool(table.header)
            parts += [*map(row, table.rows), r"\hline", r"\end{tabular}", r"\end{center}"]
        return "\n".join([*parts, *(f"\n{as_latex_text(note)}" for note in self._notes)])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _head(self) -> TextTable:
        return TextTable(self._title, (), list(self._facts.items()), left=2)


def _width(text: str) -> int:
    """Terminal columns: two for a wide character, none for an accent."""
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(bool(unicodedata.combining(character)) for character in text)


def _wrap(text: str, width: int) -> list[str]:
    for characters in range(width, 0, -1):
        lines = textwrap.wrap(text, characters, break_on_hyphens=False) or [""]
        if max(map(_width, lines)) <= width:
            break
    return lines


def _wrap_terms(formula: str, width: int) -> list[str]:
    """Break a formula after its '~' or a '+' between terms, and inside a term only if it must."""
    terms, depth = [""], 0
    for token in re.findall(r"""`[^`]*`|"[^"]*"|'[^']*'|\s+|.""", formula, re.DOTALL):
        terms[-1] += " " if token.isspace() else token
        depth += (token in "([{") - (token in ")]}")
        if token in "+~" and depth == 0:
            terms.append("")
    lines = [""]
    for term in terms:
        if _width(lines[-1] + term) <= width:
            lines[-1] += term
        else:
            lines += _wrap(term.strip(), width)
    return [line.strip() for line in lines if line.strip()]


def _text_rows(table: TextTable) -> list[str]:
    rows = [table.header, *table.rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    spare = _WIDTH - sum(widths)
    gap = " " * min(max(spare // (len(widths) - 1), 2), 4)
    widths[0] = min(widths[0], max(_WIDTH - sum(w + len(gap) for w in widths[1:]), 2))
    lines = []
    for name, *cells in rows:
        if _width(name) > widths[0]:  # a long name gets a line to itself
            lines += _wrap(name, _WIDTH)
            name = ""
        padded = [
            cell + " " * (width - _width(cell)) if i < table.left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip([name, *cells], widths, strict=True))
        ]
        lines.append(gap.join(padded))
    return lines
