"""One variable of a formula: its code, what it remembers from training, and its evaluation."""

import ast
import copy
import warnings
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from gamsel._errors import DataError, FormulaError, GamselError, suggest, warn
from gamsel._stored import Stored
from gamsel.formula._functions import METHODS, STATEFUL, known, number
from gamsel.formula._scope import (
    ABSENT,
    Borrowed,
    as_constant,
    find,
    find_after_load,
    find_for_fit,
    refuse_rows,
)
from gamsel.formula._text import DOT, Aliases

_LARGEST = 500
_PLAIN_NODES = (
    *(ast.Expression, ast.Name, ast.Constant, ast.Call, ast.keyword, ast.List, ast.Tuple, ast.Dict),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop, ast.Load),
)


@dataclass(eq=False)
class Expression(Stored, tag="expression"):
    """Python code over columns.

    Attributes
    ----------
    covariate
        The label without a surrounding C(), so that `g` and `C(g)` count as one covariate.
    columns, constants, functions, borrowed
        What each identifier in `code` stands for: a column, a value, the name of a known
        function, or the name of something that the caller supplied.
    states
        What each stateful transform, such as poly(), learnt from the training rows.
    rowwise
        A row's value does not depend on the other rows, so that new data can be scored.
    """

    label: str
    covariate: str
    code: str
    columns: dict[str, str] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    functions: dict[str, str] = field(default_factory=dict)
    borrowed: dict[str, str] = field(default_factory=dict)
    states: dict[str, Any] = field(default_factory=dict)
    rowwise: bool = True

    # Neither is saved, so an expression from a file is untrusted and has borrowed nothing.
    _trusted = False
    _supplied = cast("dict[str, Borrowed] | None", None)

    @classmethod
    def read(
        cls, node: ast.expr, aliases: Aliases, scope: Mapping[str, Any], rows: int
    ) -> "Expression":
        """Resolve every name in `node`, keeping only what the expression itself needs."""
        if sum(1 for _ in ast.walk(node)) > _LARGEST:
            raise FormulaError(
                f"A term of the formula has more than {_LARGEST} parts. Compute it as a column."
            )
        label, inner = aliases.restore(ast.unparse(node)), node
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("C", "factor") and node.args:
            inner = node.args[0]
        self = cls(label, aliases.restore(ast.unparse(inner)), "")
        self._trusted, self._supplied = True, {}
        self.code = ast.unparse(_Resolver(self, aliases, scope, rows).visit(copy.deepcopy(node)))
        if not self.columns:
            raise FormulaError(
                f"{label!r} uses no column of the data. {suggest(label, aliases.columns)}"
            )
        return self

    @property
    def is_column(self) -> bool:
        return self.code in self.columns

    def supply(self, context: Mapping[str, Any]) -> None:
        """Take the caller's functions from `context`, after loading."""
        found = {key: find_after_load(name, context) for key, name in self.borrowed.items()}
        self._supplied = {key: Borrowed(v) for key, v in found.items() if v is not ABSENT}

    def warn_if_unloadable(self) -> None:
        names = {*self.columns, *self.constants, *self.functions, *self.borrowed}
        try:
            self._require_plain(ast.parse(self.code, mode="eval"), names)
        except FormulaError as error:
            warn(f"Once loaded, this fit will not predict for new data. {error}")

    def learn(self, data: Mapping[str, pd.Series]) -> Any:
        """Evaluate on the training rows, and freeze summaries such as x.mean()."""
        if not self.is_column:
            tree = _Freezer(self, data).visit(ast.parse(self.code, mode="eval"))
            self.code = ast.unparse(tree)
        return self.run(self.code, data, self.states)

    def evaluate(self, data: Mapping[str, pd.Series]) -> Any:
        if not self.rowwise:
            raise DataError(
                f"{self.label!r} depends on the other rows, so it would mean something else on "
                "new data. Compute it as a column, and fit again."
            )
        return self.run(self.code, data, copy.deepcopy(self.states))

    def run(self, code: str, data: Mapping[str, pd.Series], states: dict[str, Any]) -> Any:
        if code in self.columns:
            return data[self.columns[code]]
        names = self._namespace(data, states)
        try:
            tree = ast.parse(code, mode="eval")
            if not self._trusted:
                self._require_plain(tree, names)
            tree = ast.fix_missing_locations(_Arithmetic().visit(tree))
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                scope = {**names, "_number": number, "__builtins__": {}}
                return eval(compile(tree, "<formula>", "eval"), scope)
        except GamselError:
            raise
        except Exception as error:  # the code is the user's, so anything can go wrong in it
            hint = "Check that its columns are numeric, or compute it as a column."
            if "truth value" in str(error) or "rand_" in str(error) or "ror_" in str(error):
                hint = "Combine conditions as in (a > 0) & (b == 1), with the brackets."
            raise DataError(f"{self.label!r} cannot be evaluated: {error}. {hint}") from None

    def _namespace(self, data: Mapping[str, pd.Series], states: dict[str, Any]) -> dict[str, Any]:
        names = {key: data[name] for key, name in self.columns.items()} | self.constants
        for key, name in self.functions.items():
            if name not in known():
                raise FormulaError(f"{self.label!r} calls {name!r}, which is not a known function.")
            names[key] = known()[name]
            if name in STATEFUL:
                names[key] = partial(names[key], _state=states.setdefault(key, {}))
        for key, name in self.borrowed.items():
            names[key] = (self._supplied or {}).get(key, Borrowed(None)).value
            if names[key] is None:
                raise FormulaError(
                    f"{self.label!r} needs {name!r}, which is not stored with a fit. Pass it in: "
                    f"gamsel.load(path, context={{{name!r}: {name}}})."
                )
        return names

    def _require_plain(self, tree: ast.AST, names: Container[str]) -> None:
        called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute):
                allowed = node.attr in METHODS and id(node) in called
            elif isinstance(node, ast.Name):
                allowed = node.id in names
            elif isinstance(node, ast.keyword):
                allowed = node.arg is not None and not node.arg.startswith("_")
            else:
                allowed = isinstance(node, _PLAIN_NODES)
            if not allowed:
                part = getattr(node, "attr", getattr(node, "id", type(node).__name__))
                raise FormulaError(
                    f"{self.label!r} has a part ({part}) that a loaded formula may not run. "
                    "Put that step in a function, and pass the function as context."
                )


def dotted_name(node: ast.expr) -> str | None:
    if isinstance(node, ast.Attribute):
        head = dotted_name(node.value)
        return head and f"{head}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


class _Resolver(ast.NodeTransformer):
    """Replaces each name by an identifier of the expression's own."""

    def __init__(
        self, expression: Expression, aliases: Aliases, scope: Mapping[str, Any], rows: int
    ) -> None:
        self.expression, self.aliases, self.scope, self.rows = expression, aliases, scope, rows
        self.made = 0

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = dotted_name(node.func)
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self.visit(ast.Name(self.aliases.alias(str(node.args[0].value))))
        if name is None or self.aliases.column(name.split(".")[0]) is not None:
            return self.generic_visit(node)
        node.func = self._outside(name, called=True)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        name = dotted_name(node)
        if name is None or self.aliases.column(name.split(".")[0]) is not None:
            return self.generic_visit(node)
        return self._outside(name, called=False)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id == DOT:
            raise FormulaError("'.' stands for the other columns only in sel(.), lin(.) and s(.).")
        column = self.aliases.column(node.id)
        if column is None:
            return self._outside(node.id, called=False)
        return self._enter(self.expression.columns, column)

    def _outside(self, name: str, called: bool) -> ast.Name:
        expression, own = self.expression, find(name, self.scope)
        # A caller's own `log` wins over ours; NumPy's or math's is the same function.
        library = str(getattr(own, "__module__", "numpy")).split(".")[0]
        shared = own is ABSENT or "." in name or (called and not callable(own))
        shared |= callable(own) and library in ("numpy", "math", "scipy", "formulaic", "patsy")
        if name in known() and shared:
            return self._enter(expression.functions, name)
        value = find_for_fit(name, self.scope)
        if called and not callable(value):
            choices = ["sel", "lin", "s", "spat", "mrf", "re", "tv", "offset", "strata", *known()]
            hint = "It must be a term of its own." if name in choices else suggest(name, choices)
            raise FormulaError(f"{name}() is not known in {expression.label!r}. {hint}")
        if value is ABSENT:
            raise FormulaError(
                f"The data have no column {name!r}. {suggest(name, self.aliases.columns)}"
            )
        refuse_rows(name, value, self.rows)
        if (constant := as_constant(value)) is not ABSENT:
            return self._enter(expression.constants, constant)
        entered = self._enter(expression.borrowed, name)
        expression._supplied = {**(expression._supplied or {}), entered.id: Borrowed(value)}
        return entered

    def _enter(self, table: dict[str, Any], value: Any) -> ast.Name:
        self.made += 1
        table[f"v{self.made}"] = value
        return ast.Name(f"v{self.made}", ast.Load())


class _Freezer(ast.NodeTransformer):
    """Replaces a call that summarises the training rows by its value."""

    def __init__(self, expression: Expression, data: Mapping[str, pd.Series]) -> None:
        self.expression, self.data = expression, data

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        value = self.expression.run(ast.unparse(node), self.data, {})
        if not isinstance(value, np.number | int | float):
            return node
        key = f"c{len(self.expression.constants)}"
        self.expression.constants[key] = float(value)
        return ast.Name(key, ast.Load())


class _Arithmetic(ast.NodeTransformer):
    """Makes the operands of arithmetic numbers, so that conditions can be added."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.BitAnd | ast.BitOr):
            node.left, node.right = self._number(node.left), self._number(node.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub):
            node.operand = self._number(node.operand)
        return node

    @staticmethod
    def _number(node: ast.expr) -> ast.expr:
        return ast.Call(ast.Name("_number", ast.Load()), [node], [])
