"""From syntax to an Expression: what each name in it stands for."""

import ast
import copy
from collections.abc import Mapping, Sequence
from typing import Any

from gamsel.core._errors import FormulaError, suggest
from gamsel.formula import _restricted
from gamsel.formula._expression import Expression
from gamsel.formula._functions import known
from gamsel.formula._hints import no_column, unknown_function
from gamsel.formula._scope import (
    ABSENT,
    as_constant,
    displaces,
    find_for_fit,
    refuse_rows,
)
from gamsel.formula._text import DOT, Aliases


def dotted_name(node: ast.expr) -> str | None:
    if isinstance(node, ast.Attribute):
        head = dotted_name(node.value)
        return head and f"{head}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def _quoted_column(node: ast.Call, aliases: Aliases) -> ast.Name | None:
    """The column that Q("name") stands for."""
    if (
        dotted_name(node.func) == "Q"
        and len(node.args) == 1
        and isinstance(node.args[0], ast.Constant)
    ):
        return ast.Name(aliases.alias(str(node.args[0].value)), ast.Load())
    return None


class _Resolver(ast.NodeTransformer):
    """Replaces each name by an identifier of the expression's own."""

    def __init__(
        self,
        expression: Expression,
        aliases: Aliases,
        scope: Mapping[str, Any],
        special: Sequence[str],
    ) -> None:
        self.expression, self.aliases, self.scope = expression, aliases, scope
        self.special, self.made = special, 0

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = dotted_name(node.func)
        if quoted_column := _quoted_column(node, self.aliases):
            return self.visit(quoted_column)
        if name is None or self.aliases.column(name.split(".")[0]) is not None:
            return self.generic_visit(node)
        node.func = self._outside(name, node)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        name = dotted_name(node)
        if name is None or self.aliases.column(name.split(".")[0]) is not None:
            return self.generic_visit(node)
        return self._outside(name)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id == DOT:
            raise FormulaError("'.' stands for the other columns only in sel(.), lin(.) and s(.).")
        column = self.aliases.column(node.id)
        if column is None:
            return self._outside(node.id)
        return self._enter(self.expression.columns, column)

    def _outside(self, name: str, call: ast.Call | None = None) -> ast.Name:
        expression = self.expression
        if name in known() and not displaces(name, self.scope, call):
            return self._enter(expression.functions, name)
        value = find_for_fit(name, self.scope)
        if call is not None and not callable(value):
            names = [*self.special, *(function for function in known() if "." not in function)]
            hint = "It must be a term of its own."
            hint = hint if name in self.special else unknown_function(name, names)
            raise FormulaError(f"{name}() is not known in {expression.label!r}. {hint}")
        if value is ABSENT and name in ("T", "F"):
            raise FormulaError(f"Write True or False for R's {name}, in {expression.label!r}.")
        if value is ABSENT:
            raise FormulaError(no_column(name, self.aliases.frame))
        refuse_rows(name, value, len(self.aliases.frame))
        if (constant := as_constant(value)) is not ABSENT:
            return self._enter(expression.constants, constant)
        entered = self._enter(expression.borrowed, name)
        expression.borrow(entered.id, value)
        return entered

    def _enter(self, table: dict[str, Any], value: Any) -> ast.Name:
        self.made += 1
        table[f"v{self.made}"] = value
        return ast.Name(f"v{self.made}", ast.Load())


def labelled(node: ast.expr, aliases: Aliases) -> tuple[str, ast.expr]:
    """A variable's label, and its code with any quoted column written as the column."""
    if isinstance(node, ast.Call) and (quoted_column := _quoted_column(node, aliases)):
        node = quoted_column
    return aliases.restore(ast.unparse(node)), node


def read_expression(
    node: ast.expr, aliases: Aliases, scope: Mapping[str, Any], special: Sequence[str]
) -> Expression:
    """Resolve every name in `node`, keeping only what the expression itself needs.

    The `special` terms cannot be part of one.
    """
    if sum(1 for _ in ast.walk(node)) > _restricted.MOST_PARTS:
        raise FormulaError(
            f"A term of the formula has more than {_restricted.MOST_PARTS} parts. "
            "Compute it as a column."
        )
    label, node = labelled(node, aliases)
    inner = node
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("C", "factor") and node.args:
        inner = node.args[0]
    expression = Expression(label, aliases.restore(ast.unparse(inner)), "")
    expression.trust()
    resolver = _Resolver(expression, aliases, scope, special)
    expression.code = ast.unparse(resolver.visit(copy.deepcopy(node)))
    if not expression.columns:
        if label.isidentifier():  # a variable of the caller's, or a builtin such as `id`
            raise FormulaError(no_column(label, aliases.frame))
        raise FormulaError(
            f"{label!r} uses no column of the data. {suggest(label, aliases.columns)}"
        )
    return expression
