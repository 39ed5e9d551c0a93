"""An MkDocs hook that adds the vignettes to the site, and every example's output and figures."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot
from examples import render, with_outputs
from mkdocs.structure.files import File, Files

VIGNETTES = Path(__file__).parent.parent / "vignettes"


def on_files(files: Files, config: Any) -> Files:
    matplotlib.use("Agg")
    for page in list(files.documentation_pages()):
        if "```python" in page.content_string:
            with _figures_into(files, config, ""):
                page.content_string = with_outputs(page.content_string, page.name)
    for script in sorted(VIGNETTES.glob("*.py")):
        with _figures_into(files, config, "vignettes/"):
            content = render(script)
        files.append(File.generated(config, f"vignettes/{script.stem}.md", content=content))
    return files


@contextlib.contextmanager
def _figures_into(files: Files, config: Any, prefix: str) -> Iterator[None]:
    """Work in an empty folder, and add the pictures that are left there to the site."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield
        for figure in Path().glob("*.png"):
            files.append(File.generated(config, prefix + figure.name, content=figure.read_bytes()))
    matplotlib.pyplot.close("all")
