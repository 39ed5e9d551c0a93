"""All that the API reference lists has a complete docstring, and its examples run."""

import doctest
import inspect
import pkgutil
import re

import pytest
from support import HERE

import gamsel
from gamsel.families.base._registry import FAMILIES
from gamsel.smooths._basis import BASES

REFERENCE = (HERE.parent / "docs" / "api.md").read_text()
WITH_HOOKS = (gamsel.families.Family, gamsel.smooths.Basis)  # the class's example serves its hooks
RECORDS = (gamsel.Loo, gamsel.smooths.Smooth, gamsel.smooths.Decomposition)  # gamsel makes these


def listed():
    """Path -> each function or class in the reference, and whether its members are shown."""
    found = {}
    for path, options in re.findall(r"^::: (\S+)(\n +options: .*)?", REFERENCE, re.M):
        value = pkgutil.resolve_name(path)
        if inspect.ismodule(value):
            found |= {f"{path}.{name}": (getattr(value, name), True) for name in value.__all__}
        else:
            found[path] = value, "members: false" not in options
    return found


def members(cls):
    """Its public methods and properties, with those that it inherits from within gamsel."""
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        member = getattr(member, "__func__", member)
        function = member.fget if isinstance(member, property) else member
        is_ours = inspect.isfunction(function) and function.__module__.startswith("gamsel.")
        if is_ours and not name.startswith("_"):
            yield name, member


def public():
    """Path -> each function, class, method and property, and the class that it is shown under."""
    found = {}
    for path, (value, shows_members) in listed().items():
        if inspect.isclass(value) and issubclass(value, Exception):
            continue
        found[path] = value, None
        if inspect.isclass(value) and shows_members:
            found |= {f"{path}.{name}": (member, value) for name, member in members(value)}
    return found


def sections(value):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(value.__doc__ or ""), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(section):
    """The names of a section's entries, if a description follows them."""
    heads = re.findall(r"^([*\w][*\w, ]*?)(?: : .*)?\n +\S", section, re.M)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def faults(value, needs_example=True):
    found, signature = sections(value), inspect.signature(value)
    arguments = {name for name in signature.parameters if name[0] != "_"} - {"self", "cls"}
    title = "Attributes" if value in RECORDS else "Parameters"
    entries = described(found.get(title, ""))
    wrong = [f"no entry for {name}" for name in sorted(arguments - entries)]
    wrong += [f"{name} is not an argument" for name in sorted(entries - arguments)]
    returns = not inspect.isclass(value) and signature.return_annotation is not None
    if returns and not found.get("Returns", "").strip():
        wrong.append("no Returns")
    if needs_example and ">>> " not in found.get("Examples", ""):
        wrong.append("no example")
    return wrong


PUBLIC = public()
WITH_EXAMPLES = [path for path, (value, _) in PUBLIC.items() if ">>> " in (value.__doc__ or "")]


@pytest.fixture(scope="module")
def shared():
    """The names that the reference defines for its examples."""
    names = {"__name__": "__main__"}
    exec(re.search(r"```python\n(.*?)```", REFERENCE, re.S)[1], names)
    return names


@pytest.mark.parametrize("path", PUBLIC)
def test_the_docstring_is_complete(path):
    value, owner = PUBLIC[path]
    assert value.__doc__
    if not isinstance(value, property):
        assert faults(value, needs_example=owner not in WITH_HOOKS) == []


def test_an_incomplete_docstring_is_found():
    def scaled(x, factor) -> float:
        """Scale.

        Parameters
        ----------
        x, by : float
            Numbers.
        """

    expected = ["no entry for factor", "by is not an argument", "no Returns", "no example"]
    assert faults(scaled) == expected


def test_inherited_methods_hooks_and_estimators_are_checked():
    some = ["Results.survival", "Results.params", "GAM.from_formula", "families.Family.mean"]
    assert {f"gamsel.{path}" for path in [*some, "sklearn.GamselSurvival.score"]} <= set(PUBLIC)


@pytest.mark.parametrize("path", WITH_EXAMPLES)
def test_the_examples_give_their_output(path, shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for registry in (FAMILIES, BASES):  # what an example registers must not outlive it
        monkeypatch.setattr(registry, "users", dict(registry.users))
    examples = doctest.DocTestParser().get_doctest(PUBLIC[path][0].__doc__, shared, path, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    report = []
    if runner.run(examples, out=report.append).failed:
        pytest.fail("".join(report), pytrace=False)
