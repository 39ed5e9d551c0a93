"""The manual's examples run, and its reference is complete."""

import re

import pytest
from examples import render, with_outputs
from support import HERE

import gamsel
from gamsel.formula._functions import METHODS, known

DOCS = HERE.parent / "docs"
PAGES = [page.name for page in sorted(DOCS.glob("*.md")) if "```python" in page.read_text()]


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:.* beyond the training range")
@pytest.mark.filterwarnings("ignore:loo.. is unreliable for 1 of 534")  # as checking.md says
@pytest.mark.parametrize("page", PAGES)
@pytest.mark.slow
def test_examples_run_without_a_warning_and_their_claims_hold(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (DOCS / page).read_text()
    shown = with_outputs(
        text, page.removesuffix(".md")
    )  # a warning is an error, and so is a false claim
    assert "<!-- check: " in text
    assert "```text" in shown or ".png)" in shown


def test_a_false_claim_is_found():
    page = "```python\nx = 2\nx + 1  # three\n```\n<!-- check: x == {} -->"
    assert "x + 1  # three\n```\n\n```text\n3\n```" in with_outputs(page.format(2), "page")
    with pytest.raises(AssertionError, match="claims what is not so: x == 3"):
        with_outputs(page.format(3), "page")


def test_a_false_claim_of_a_vignette_is_found(tmp_path):
    script = tmp_path / "small.py"
    cells = "# %%\nx = 2\n\n# %% [markdown]\n# Even.\n# <!-- check: x % 2\n# == {} -->\n"
    script.write_text(cells.format(0))
    assert "Even.\n\nThis page" in render(script)
    script.write_text(cells.format(1))
    with pytest.raises(AssertionError, match=r"small\.py claims what is not so"):
        render(script)


def test_a_warning_is_shown_where_one_is_announced_and_must_then_come():
    page = "```python\nimport warnings\n{}  # warns\n```"
    assert "Warning: mind" in with_outputs(page.format("warnings.warn('mind')"), "page")
    with pytest.raises(AssertionError, match="shows no warning"):
        with_outputs(page.format("1"), "page")


def test_the_page_of_warnings_quotes_the_code_and_misses_no_module_that_warns():
    rows = re.findall(r'^\| ("[^|]+) \|', (DOCS / "warnings.md").read_text(), re.M)
    phrases = [phrase for row in rows for phrase in re.findall(r'"(.+?)"', row)]
    sources = {
        path: re.sub(r'"\s+f?"', "", path.read_text())  # joins a message's lines
        for path in (HERE.parent / "gamsel").rglob("*.py")
    }
    assert [one for one in phrases if not any(one in text for text in sources.values())] == []
    own_words = re.compile(r'\bwarn\(\s*f?"')
    silent = [
        path.name
        for path, text in sources.items()
        if own_words.search(text) and not any(phrase in text for phrase in phrases)
    ]
    assert silent == []


def test_every_public_name_is_in_the_reference():
    listed = set(re.findall(r"::: [\w.]*?(\w+)$", (DOCS / "api.md").read_text(), re.M))
    modules = {"datasets", "families", "priors", "smooths"}
    public = {*gamsel.__all__, *(n for m in modules for n in getattr(gamsel, m).__all__)}
    assert public - modules - listed == {"__version__"}


def test_every_known_function_is_on_the_formula_page():
    words = set(re.findall(r"[\w.]+", (DOCS / "formulas.md").read_text()))
    functions = {name for name, value in known().items() if callable(value)} - {
        "bool",
        "int",
        "float",
    }
    assert {name for name in functions | METHODS if not name.startswith(("np.", "numpy."))} <= words
