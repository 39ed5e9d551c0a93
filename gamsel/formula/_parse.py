"""A formula -> its response, special terms and plain terms."""

import ast
import re
from collections import ChainMap, Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from gamsel.core._errors import FormulaError, suggest
from gamsel.formula._expression import Expression
from gamsel.formula._hints import crossed_groups, option_from_r
from gamsel.formula._lme4 import from_lme4
from gamsel.formula._resolve import dotted_name, labelled, read_expression
from gamsel.formula._text import DOT, Aliases

_MOST_TERMS = 5000
_FROM_R: dict[str, Any] = {"c": lambda *items: list(items)}
_FROM_R |= {"TRUE": True, "FALSE": False, "T": True, "F": False}
_CROSSED_GROUPS = re.compile(r"\b(re|strata)\( *(_gamsel_\d+_) *[:/*+] *(_gamsel_\d+_) *[,)]")
_RESPONSES = {"Surv": (2, 3), "cbind": (2,)}
_SURV_TYPES = {"right": (2,), "counting": (3,), "left": (2,), "interval2": (2,)}  # their arguments
_SURV_ORDER = ("time", "start", "time2", "stop", "event")


@dataclass(frozen=True)
class TermSpec:
    """A special term as written. Variables are given by their labels."""

    kind: str
    arguments: tuple[str, ...]
    options: dict[str, Any]
    by: str | None = None
    from_dot: bool = False

    @property
    def variables(self) -> tuple[str, ...]:
        return self.arguments if self.by is None else (*self.arguments, self.by)

    @property
    def is_curve(self) -> bool:
        """Whether it is re(g, curve=x)."""
        return self.options.get("curve") is True

    def __str__(self) -> str:
        if self.kind == "re" and len(self.arguments) == 2:
            group, x = self.arguments
            return f"re({group}, {'curve' if self.is_curve else 'slope'}={x})"
        by = "" if self.by is None else f", by={self.by}"
        by += ", select=False" * (self.kind == "lin" and self.options.get("select") is False)
        return f"{self.kind}({', '.join(self.arguments)}{by})"


@dataclass
class Formula:
    """A parsed formula. `form` is "Surv", "cbind" or "" for a single response.

    `censoring` is "right", "left" or "interval2".
    """

    form: str = ""
    censoring: str = "right"
    response: tuple[str, ...] = ()
    terms: list[TermSpec] = field(default_factory=list)
    plain: list[tuple[str, ...]] = field(default_factory=list)
    intercept: bool = False
    offsets: list[str] = field(default_factory=list)
    strata: list[str] = field(default_factory=list)
    expressions: dict[str, Expression] = field(default_factory=dict)

    def copy(self) -> "Formula":
        """To read data with, since that changes it."""
        expressions = {label: one.copy() for label, one in self.expressions.items()}
        return replace(self, terms=list(self.terms), expressions=expressions)

    @property
    def times(self) -> tuple[str, ...]:
        """Of Surv(): the exit time, after the entry time if there is one."""
        return self.response[:-1] if self.form == "Surv" and not self.interval else ()

    @property
    def interval(self) -> tuple[str, ...]:
        """Of Surv(type="interval2"): its two ends."""
        return self.response if self.censoring == "interval2" else ()

    @property
    def has_start_and_stop(self) -> bool:
        return len(self.times) == 2


def parse(
    text: Any,
    frame: pd.DataFrame,
    scope: Mapping[str, Any],
    kinds: Collection[str],
    bases: Collection[str],
    reserved: Collection[str] = (),
) -> Formula:
    """Parse `text`, in which `kinds` are the special terms and `.` leaves out `reserved`."""
    if not isinstance(text, str):
        raise FormulaError(
            "The formula must be text such as 'y ~ sel(x)', or a list of those, not "
            f"{type(text).__name__}."
        )
    parser = _Parser(Aliases(frame), scope, {*kinds, "offset", "strata"}, bases)
    left, right = parser.aliases.split(text)
    try:
        parser.response(left)
        parser.terms(right)
    except (RecursionError, MemoryError):
        raise FormulaError(
            "The formula is nested too deeply to read. Compute its long terms as columns."
        ) from None
    parser.expand_dots(reserved)
    return parser.formula


def parse_response(text: str, known: Mapping[str, Expression]) -> Formula:
    """The left side of a fitted formula, whose variables are `known`. None of its code is run."""
    columns = dict.fromkeys(name for one in known.values() for name in one.inputs)
    parser = _FittedParser(Aliases(pd.DataFrame(columns=list(columns))), {}, set(), ())
    parser.response(parser.aliases.split(f"{text.partition('~')[0]} ~ 1")[0])
    return replace(parser.formula, expressions={v: known[v] for v in parser.formula.response})


class _Parser:
    def __init__(
        self, aliases: Aliases, scope: Mapping[str, Any], special: set[str], bases: Collection[str]
    ) -> None:
        self.aliases, self.scope, self.special, self.bases = aliases, scope, special, bases
        self.formula = Formula()
        self.removed: set[str] = set()

    def response(self, code: str) -> None:
        node = self._tree(code)
        form = dotted_name(node.func) if isinstance(node, ast.Call) else None
        if form is not None and form not in _RESPONSES and form.lower() in ("surv", "cbind"):
            raise FormulaError(f"{form}() is not known. {suggest(form, _RESPONSES)}")
        if not isinstance(node, ast.Call) or form not in _RESPONSES:
            self.formula.response = (self._variable(node),)
            return
        named = {keyword.arg: keyword.value for keyword in node.keywords}
        # In R's Surv(d, time=t), the argument without a name is the one that is left.
        first = [named.pop("time")] if "time" in named and "event" not in named else []
        parts = [*first, *node.args, *(named.pop(key) for key in _SURV_ORDER if key in named)]
        lengths, written = _RESPONSES[form], self.aliases.restore(code)
        if form == "Surv" and "type" in named:
            censoring = str(self._option(named.pop("type"), written))
            lengths = _SURV_TYPES.get(censoring, ())
            self.formula.censoring = "right" if censoring == "counting" else censoring
        if named or len(parts) not in lengths:
            raise FormulaError(
                f"{written} cannot be read. Write Surv(time, event), Surv(start, stop, event), "
                "Surv(time, event, type='left'), Surv(left, right, type='interval2') with a "
                "missing right where no event was seen, or cbind(successes, failures)."
            )
        self.formula.form = form
        self.formula.response = tuple(self._variable(part) for part in parts)

    def terms(self, code: str) -> None:
        if crossed := _CROSSED_GROUPS.search(code):
            kind, first, second = (self.aliases.restore(part) for part in crossed.groups())
            raise FormulaError(
                crossed_groups(self.aliases.restore(crossed[0]), kind, first, second)
            )
        for factors in self._expand(code):
            nodes = [self._tree(factor) for factor in factors]
            special = [
                node
                for node in nodes
                if isinstance(node, ast.Call) and dotted_name(node.func) in self.special
            ]
            if factors == ["1"]:
                self.formula.intercept = True
            elif not special:
                self.formula.plain.append(tuple(self._variable(node) for node in nodes))
            elif len(nodes) == 1:
                self._special(special[0])
            else:
                raise FormulaError(
                    f"{':'.join(map(self.aliases.restore, factors))} puts a special term in an "
                    "interaction. Write sel(x, by=g) or sel(x1, x2) for a selectable interaction, "
                    "or x:g for a plain one."
                )

    def expand_dots(self, reserved: Collection[str]) -> None:
        used = {name for e in self.formula.expressions.values() for name in e.columns.values()}
        used |= {*reserved, *self.removed}
        terms = []
        for term in self.formula.terms:
            if not term.from_dot:
                terms.append(term)
                continue
            for name in self.aliases.columns:
                if name not in used:
                    label = self._variable(ast.Name(self.aliases.alias(name), ast.Load()))
                    terms.append(replace(term, arguments=(label,)))
        self.formula.terms = terms

    def _expand(self, code: str) -> list[list[str]]:
        """The factors of each term, after formulaic has applied the operators."""
        from formulaic import Formula as Parsed
        from formulaic.errors import FormulaicError
        from formulaic.parser.algos.tokenize import tokenize

        try:
            tokens = [token.token for token in tokenize(code)]
            self._check_tokens(tokens)
            parsed = Parsed(code)
        except (FormulaicError, SyntaxError) as error:
            reason = self.aliases.restore(re.sub(r"\x1b\[[\d;]*m", "", str(error)).split("\n")[0])
            raise FormulaError(
                f"The formula cannot be read: {reason} Put names with spaces or symbols in "
                "backticks, and arithmetic in I()."
            ) from None
        return [[factor.expr for factor in term.factors] for term in parsed]

    def _check_tokens(self, tokens: list[str]) -> None:
        if any(re.fullmatch(r"\W*[|~]\W*", token) for token in tokens):
            raise FormulaError(from_lme4([self.aliases.restore(token) for token in tokens]))
        if _most_terms(tokens) > _MOST_TERMS:
            raise FormulaError(f"The formula expands to more than {_MOST_TERMS:,} terms.")
        added = Counter[str]()
        for before, token in zip(["+", *tokens], tokens, strict=False):
            if before == "-" and (name := self.aliases.column(token)) is not None:
                self.removed.add(name)
            elif before == "-" and token.isidentifier():
                self.aliases.alias(token)  # a misspelt column would otherwise stay in sel(.)
            elif before == "-" and (inner := re.fullmatch(r"(?:sel|lin|s)\((\w+)\)", token)):
                self.removed.add(self.aliases.restore(inner[1]))
            elif before == "+" and token.partition("(")[0] in self.special and "(" in token:
                added[token] += 1
        for token, times in added.items():
            if times > 1:
                raise FormulaError(
                    f"{self.aliases.restore(token)} is in the formula twice. Remove one."
                )

    def _special(self, node: ast.Call) -> None:
        kind, written = str(dotted_name(node.func)), self.aliases.restore(ast.unparse(node))
        if not node.args:
            raise FormulaError(f"{written} names no column.")
        if kind in ("offset", "strata"):
            if node.keywords or (kind == "offset" and len(node.args) > 1):
                raise FormulaError(f"{written} has arguments that {kind}() does not take.")
            labels = self.formula.offsets if kind == "offset" else self.formula.strata
            labels.extend(self._variable(argument) for argument in node.args)
            return
        named = {str(keyword.arg): keyword.value for keyword in node.keywords}
        along = [name for name in ("slope", "curve") if kind == "re" and name in named]
        if along and len(along) + len(node.args) > 2:
            raise FormulaError(f"{written} takes one slope or one curve. Write a re() for each.")
        node.args += [named.pop(name) for name in along]
        written_arguments = [*node.args, *(named[name] for name in ("by",) if name in named)]
        by = self._variable(named.pop("by")) if "by" in named else None
        options = {key: self._option(value, written) for key, value in named.items()}
        options |= {"curve": True} if "curve" in along else {}
        arguments_as_written = [self.aliases.restore(ast.unparse(one)) for one in written_arguments]
        for name, value in options.items():
            own_basis = name == "bs" and isinstance(value, str) and value in self.bases
            if not own_basis and (advice := option_from_r(name, value, arguments_as_written)):
                raise FormulaError(f"{written} has mgcv's option {name!r}. {advice}")
        if kind in ("sel", "lin", "s") and [dotted_name(arg) for arg in node.args] == [DOT]:
            self.formula.terms.append(TermSpec(kind, (), options, by, from_dot=True))
            return
        for argument in node.args:
            if isinstance(argument, ast.Constant):
                raise FormulaError(
                    f"{written} has {argument.value!r} where a column belongs. Write columns "
                    "without quotes, and options by name, as in sel(x, k=15)."
                )
        arguments = tuple(self._variable(argument) for argument in node.args)
        self.formula.terms.append(TermSpec(kind, arguments, options, by))

    def _option(self, node: ast.expr, written: str) -> Any:
        # A variable of the caller's may share its name with a column, and so have an alias.
        shadowed = {
            self.aliases.alias(n): self.scope[n] for n in self.aliases.columns if n in self.scope
        }
        names: Any = ChainMap(shadowed, self.scope, _FROM_R)  # type: ignore[arg-type]
        try:
            return eval(ast.unparse(node), {}, names)
        except TimeoutError:  # a signal's, which says nothing of the input
            raise
        except Exception as error:  # the code is the user's, so anything can go wrong in it
            raise FormulaError(
                f"An option of {written} cannot be evaluated: {self.aliases.restore(str(error))}. "
                "Quote text, and pass variables with context={'name': value}."
            ) from None

    def _variable(self, node: ast.expr) -> str:
        expression = read_expression(node, self.aliases, self.scope, sorted(self.special))
        earlier = self.formula.expressions.setdefault(expression.label, expression)
        if earlier.columns != expression.columns:
            raise FormulaError(
                f"{expression.label!r} is both a column and an expression. Rename the column."
            )
        return expression.label

    def _tree(self, code: str) -> ast.expr:
        try:
            return ast.parse(code, mode="eval").body
        except (SyntaxError, ValueError):
            written = self.aliases.restore(code)
            raise FormulaError(
                f"{written!r} cannot be read. Put names with spaces or symbols in backticks. "
                + suggest(written, self.aliases.columns)
            ) from None


class _FittedParser(_Parser):
    def _variable(self, node: ast.expr) -> str:
        return labelled(node, self.aliases)[0]

    def _option(self, node: ast.expr, written: str) -> Any:
        if not isinstance(node, ast.Constant):
            raise FormulaError(
                f"To read {written} from new rows, fit it with type= as quoted text."
            )
        return node.value


def _most_terms(tokens: list[str]) -> float:
    """An upper bound on the number of terms, found without expanding the formula."""
    # `total` counts the finished summands within the open bracket, and `product` the current one.
    stack: list[tuple[float, float, str]] = []
    total, product, operator = 0.0, 0.0, "+"
    for token in tokens:
        if token == "(":
            stack.append((total, product, operator))
            total, product, operator = 0.0, 0.0, "+"
            continue
        if token in ("+", "-", "*", ":", "/", "**", "^", "in", "%in%"):
            operator = token
            continue
        size = 1.0
        if token == ")" and stack:
            size = total + product
            total, product, operator = stack.pop()
        if operator in ("**", "^"):
            product = min(product, 1e4) ** min(int(token), 50) if token.isdigit() else product
        elif operator in ("+", "-"):
            total, product = total + product, size
        else:
            product = product * size + (product + size) * (operator != ":")
    return total + product
