"""An MkDocs hook that runs each vignette, and adds it to the site with its output and figures.

A vignette is a script in cells: `# %%` starts code, and `# %% [markdown]` starts commented text.
"""

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot
import pandas as pd
from mkdocs.structure.files import File, Files

VIGNETTES = Path(__file__).parent.parent / "vignettes"


def on_files(files: Files, config: Any) -> Files:
    matplotlib.use("Agg")
    for script in sorted(VIGNETTES.glob("*.py")):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page = render(script)
            made = {figure.name: figure.read_bytes() for figure in Path().glob("*.png")}
        for name, content in {**made, f"{script.stem}.md": page}.items():
            files.append(File.generated(config, f"vignettes/{name}", content=content))
    return files


def render(script: Path) -> str:
    names: dict[str, Any] = {"__name__": "__main__"}
    parts = []
    for kind, cell in re.findall(r"^# %%(.*?)\n(.*?)(?=^# %%|\Z)", script.read_text(), re.M | re.S):
        if "markdown" in kind:
            parts.append(re.sub(r"^# ?", "", cell, flags=re.M).strip())
            continue
        before, printed = set(Path().glob("*.png")), io.StringIO()
        wide = pd.option_context("display.width", 120, "display.max_columns", 20)
        with (
            contextlib.redirect_stdout(printed),
            warnings.catch_warnings(record=True) as caught,
            wide,
        ):
            exec(compile(cell, str(script), "exec"), names)
        shown = [w for w in caught if not issubclass(w.category, DeprecationWarning)]
        output = "".join(f"Warning: {w.message}\n" for w in shown) + printed.getvalue()
        parts.append(f"```python\n{cell.strip()}\n```")
        parts += [f"```text\n{output}```"] * bool(output)
        parts += [f"![{f.stem}]({f.name})" for f in sorted(set(Path().glob("*.png")) - before)]
    matplotlib.pyplot.close("all")
    return "\n\n".join([*parts, f"This page is the output of `vignettes/{script.name}`."])
