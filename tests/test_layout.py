"""The package's borders. The order of its layers is checked by import-linter."""

import ast
from collections import Counter, defaultdict
from pathlib import Path

import gamsel

ROOT = Path(gamsel.__file__).parent


def test_only_the_front_door_lies_at_the_top():
    names = {path.stem for path in ROOT.glob("*.py")}
    assert names == {"__init__", "_precompile", "model", "sklearn"}


def test_no_package_uses_a_private_member_of_another():
    defined, used = defaultdict(set), defaultdict(set)
    for path in ROOT.rglob("*.py"):
        package = path.relative_to(ROOT).parts[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.FunctionDef):
                defined[node.name].add(package)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[node.id].add(package)
            elif isinstance(node, ast.Attribute):
                (defined if isinstance(node.ctx, ast.Store) else used)[node.attr].add(package)
    private = [name for name in used if name.startswith("_") and defined[name]]
    private.remove("_fields")  # a named tuple's, and public despite its underscore
    assert "_read" in private
    crossing = {name: used[name] - defined[name] for name in private if not name.startswith("__")}
    assert {name: packages for name, packages in crossing.items() if packages} == {}


def test_no_two_classes_share_a_name():
    nodes = (node for path in ROOT.rglob("*.py") for node in ast.parse(path.read_text()).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, number in names.items() if number > 1] == []
