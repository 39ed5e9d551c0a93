"""A summary's table as statsmodels' SimpleTable, in which users' text stays text.

statsmodels escapes too little in the cells, and nothing in the title.
"""

import csv
import io
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

from statsmodels.iolib.table import Cell, SimpleTable

from gamsel.results.tables._escapes import as_csv_text, as_html_text, as_latex_text

_ESCAPES: dict[str, Callable[[str], str]] = {
    "html": as_html_text,
    "htm": as_html_text,
    "latex": as_latex_text,
    "ltx": as_latex_text,
}


def simple_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> SimpleTable:
    return _Table([list(row) for row in rows], list(header) or None, title=title, celltype=_Escaped)


class _Escaped(Cell):
    def format(self, width: int, output_format: str = "txt", **formats: Any) -> str:
        text = _ESCAPES.get(output_format, str)(str(self.data))
        plain = Cell(text, self.datatype, self.row)
        return plain.format(width, output_format, **(formats | {"replacements": {}}))


class _Table(SimpleTable):
    title: str

    def as_csv(self, **formats: Any) -> str:
        """With the title first, as in statsmodels, but with quotes around a cell's own commas."""
        text, rows = io.StringIO(), [[self.title], *self.data]
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows([as_csv_text(str(cell)) for cell in row] for row in rows)
        return text.getvalue().rstrip("\n")

    def as_html(self, **formats: Any) -> str:
        return SimpleTable.as_html(self._titled(as_html_text), **formats)

    def as_latex_tabular(self, center: bool = True, **formats: Any) -> str:
        return SimpleTable.as_latex_tabular(self._titled(as_latex_text), center, **formats)

    def _titled(self, escape: Callable[[str], str]) -> "_Table":
        table = copy(self)
        table.title = self.title and escape(self.title)
        return table
