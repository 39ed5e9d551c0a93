"""Runs the manual's examples and the vignettes, and writes what they give into their pages.

A vignette is a script in cells: `# %%` starts code, and `# %% [markdown]` starts commented text.

In the manual, each Python block is run, and a statement that has a value shows it, as at a prompt.
A statement that is meant to give a warning ends in the comment `# warns`.

In both, a comment `<!-- check: expression -->` holds what the text claims, and must be true where
it stands.
"""

import ast
import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

_CLAIM = re.compile(r"<!-- check: (?P<claim>.*?) -->", re.DOTALL)
_EXAMPLE = re.compile(rf"```python\n(?P<code>.*?)```|{_CLAIM.pattern}", re.DOTALL)


def with_outputs(page: str, name: str) -> str:
    """The page with its examples' output. Their figures are saved in the working folder."""
    names: dict[str, Any] = {"__name__": "__main__"}

    def run(found: re.Match[str]) -> str:
        if found["claim"] is not None:
            _require(found["claim"], names, f"{name}.md")
            return ""
        return "\n\n".join(_statement_by_statement(found["code"], names, name))

    return _EXAMPLE.sub(run, page)


def _require(claim: str, names: dict[str, Any], source: str) -> None:
    if not eval(f"({claim})", names | {"np": np}):
        raise AssertionError(f"{source} claims what is not so: {claim}")


def _statement_by_statement(code: str, names: dict[str, Any], page: str) -> Iterator[str]:
    lines, shown = code.splitlines(), 0
    for statement in ast.parse(code).body:
        must_warn = lines[(statement.end_lineno or 0) - 1].endswith("# warns")
        with _captured() as printed:
            if must_warn:
                warnings.simplefilter("always", UserWarning)
            if isinstance(statement, ast.Expr):
                value = eval(compile(ast.Expression(statement.value), page, "eval"), names)
            else:
                value = exec(compile(ast.Module([statement], []), page, "exec"), names)
            if not isinstance(value, Figure | None):
                print(value if isinstance(value, str | np.generic) else repr(value))
        if must_warn and not printed.getvalue().startswith("Warning: "):
            raise AssertionError(f"{page}.md shows no warning for: {ast.unparse(statement)}")
        output = [f"```text\n{printed.getvalue()}```"] * bool(printed.getvalue())
        if isinstance(value, Figure):
            path = f"{page}-{len(list(Path().glob('*.png'))) + 1}.png"
            value.savefig(path, dpi=100)
            output.append(f"![The figure that this draws]({path})")
        if output:
            yield _as_code(lines[shown : statement.end_lineno])
            yield from output
            shown = statement.end_lineno or 0
    if lines[shown:]:
        yield _as_code(lines[shown:])


def _as_code(lines: list[str]) -> str:
    return "```python\n" + "\n".join(lines).strip() + "\n```"


@contextlib.contextmanager
def _captured() -> Iterator[io.StringIO]:
    """What is printed; and before that, once the block has ended, what was warned of."""
    printed = io.StringIO()
    frames = ("display.width", 120, "display.max_columns", 20, "display.precision", 3)
    with (
        contextlib.redirect_stdout(printed),
        warnings.catch_warnings(record=True) as caught,
        pd.option_context(*frames, "display.max_rows", 24, "display.min_rows", 6),
    ):
        yield printed
    shown = [w for w in caught if not issubclass(w.category, DeprecationWarning)]
    text = "".join(f"Warning: {w.message}\n" for w in shown) + printed.getvalue()
    printed.seek(0)
    printed.write(text)


def render(script: Path) -> str:
    names: dict[str, Any] = {"__name__": "__main__"}
    parts = []
    for kind, cell in re.findall(r"^# %%(.*?)\n(.*?)(?=^# %%|\Z)", script.read_text(), re.M | re.S):
        if "markdown" in kind:
            text = re.sub(r"^# ?", "", cell, flags=re.M)
            for claim in _CLAIM.findall(text):
                _require(claim, names, script.name)
            parts.append(_CLAIM.sub("", text).strip())
            continue
        before = set(Path().glob("*.png"))
        with _captured() as printed:
            exec(compile(cell, str(script), "exec"), names)
        parts.append(_as_code([cell]))
        parts += [f"```text\n{printed.getvalue()}```"] * bool(printed.getvalue())
        parts += [f"![{f.stem}]({f.name})" for f in sorted(set(Path().glob("*.png")) - before)]
    return "\n\n".join([*parts, f"This page is the output of `vignettes/{script.name}`."])
