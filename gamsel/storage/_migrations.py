"""Brings files of earlier format versions up to date."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._column import Column
from gamsel.core._errors import warn
from gamsel.design._design import Design
from gamsel.design._fit import Fit
from gamsel.families._competing import name_of
from gamsel.formula._coding import Coding, Product
from gamsel.storage._codec import Node
from gamsel.storage._state import USERS
from gamsel.terms._curve import Line
from gamsel.terms._factor import Factor

_ENTERS = {"rows": "columns", "levels": "groups", "time": "likelihood"}


def _from_version_1(node: Node) -> Node:
    """Fields that version 2 merely added are left to their defaults."""
    noun, _, name = node.tag.partition(":")
    if name:  # it was the user's unless it was built in then, whatever is built in now
        return (
            node
            if name in USERS[f"user-{noun}"].reserved
            else Node(f"user-{node.tag}", node.fields)
        )
    if node.tag in _CHANGED_IN_VERSION_2:
        _CHANGED_IN_VERSION_2[node.tag](node.fields)
    return node


def _effect(fields: dict[str, Any]) -> None:
    """What version 1 told from an effect's name."""
    name, fields["enters"] = fields["name"], _ENTERS[fields.pop("layout")]
    of_stratum = name.startswith("baseline level")
    fields["is_level"] = name == "Intercept" or of_stratum
    plain = name in ("plain", "plain indicators")
    fields["described_as"] = "the strata" if of_stratum else "the plain terms" if plain else ""


def _design(fields: dict[str, Any]) -> None:
    fields["reader"] = Node("reader", {key: fields.pop(key) for key in ("expressions", "units")})
    fields["axes"] = {view.fields["label"]: view.fields["axes"][0] for view in fields.pop("views")}
    baseline = fields.pop("baseline")
    fields["blocks"] = () if baseline is None else (baseline,)


def _expression(fields: dict[str, Any]) -> None:
    """Version 1 held the state of formulaic 1.2's transforms as it stood."""
    states = {key: state for key, state in fields.pop("states").items() if state}
    fields["learnt"] = {
        key: _learnt(fields["functions"][key], state) for key, state in states.items()
    }


def _learnt(function: str, state: dict[str, Any]) -> Node:
    if not {"center", "alpha", "knots"} & state.keys():  # one state for each column of a spline
        return Node("by-column", {"columns": {c: _learnt(function, s) for c, s in state.items()}})
    if function == "poly":
        norms, centres = ([state[k][d] for d in sorted(state[k])] for k in ("norms2", "alpha"))
        return Node("polynomials", {"centres": np.array(centres), "norms": np.array(norms)})
    if function in ("center", "scale", "standardize"):
        centre, spread = (np.asarray(state[key])[()] for key in ("center", "scale"))
        return Node("scaling", {"centre": _plain(centre), "spread": _plain(spread)})
    knots = {"lower": state["lower_bound"], "upper": state["upper_bound"]}
    knots["knots"] = np.array(state["knots"], float)
    if function == "bs":
        return Node("b-spline-knots", knots)
    given = state["constraints"]
    constraints = None if given is None else np.atleast_2d(np.array(given, float))
    return Node("cubic-knots", knots | {"cyclic": state["cyclic"], "constraints": constraints})


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


_CHANGED_IN_VERSION_2 = {"effect": _effect, "design": _design, "expression": _expression}


def _from_version_2(node: Node) -> Node:
    """A cause named by the empty string had no name in labels."""
    for further in node.fields.get("further", ()) if node.tag == "design" else ():
        further.fields["name"] = further.fields.get("name") or name_of("")
    return node


def _complete_version_1(fit: Fit) -> Fit:
    """Recover what version 1 did not store: from its rows, or else from its centring."""
    if fit.design.family.replaces_likelihood:
        caution = (
            f"An earlier release fitted this model, and may have ignored the log_likelihood() of "
            f"{fit.design.family.name} in favour of its parent's. Fit it again."
        )
        fit = _cautioned(fit, caution)
    if fit.spec.training is None:
        return replace(fit, averages=_recovered_means(fit.design))
    design = fit.design.with_axes(fit.spec.training.rows.columns)
    return replace(fit, spec=replace(fit.spec, design=design))


def _recovered_means(design: Design) -> dict[str, Array]:
    plain, means = design.plain, {}
    if plain is None:
        return {}
    if any(effect.is_level for effect in design.effects):
        means = {product: plain.centre[part] for product, part in plain.positions()}
    found = {product.key: mean for product, mean in means.items()}
    for coding in (factor for product in plain.products for factor in product.factors):
        if (mean := _mean_of(coding, design, means)) is not None:
            found.setdefault(Product((coding,)).key, mean)
    return {f"mean of {key}": mean for key, mean in found.items()}


def _mean_of(coding: Coding, design: Design, means: dict[Product, Array]) -> Array | None:
    """From the variable's main effect, whose columns have a mean of zero."""
    label, levels = coding.variable, coding.levels
    term = next((term for term in design.terms if term.label == label), None)
    if levels is None or coding.contrasts is None:
        return np.array([term.mean]) if isinstance(term, Line) else None
    alone = [product for product in means if product.variables == (label,)]
    if isinstance(term, Factor):
        centred = term.matrices({label: Column.of(label, levels)})[0]
    elif alone:
        centred = alone[0].matrix({label: Column.of(label, levels)}) - means[alone[0]]
    else:
        return None
    # The levels' shares add up to one, and give each centred column a mean of zero.
    equations = np.vstack([np.ones(len(levels)), centred.T])
    shares = np.linalg.lstsq(equations, np.eye(len(equations))[0])[0]
    return shares @ coding.contrasts


def _complete_version_2(fit: Fit) -> Fit:
    """Version 2 did not store each cause's outcome, and fitted causes of coarse times wrongly."""
    design, training = fit.design, fit.spec.training
    if not design.family.causes:
        return fit
    if any(cause.baseline.coarse for cause in design.further):
        fit = _cautioned(
            fit,
            "An earlier release fitted these competing risks. With coarse times it understated "
            "the risks, and gave each cause some of the others' effects. Fit the model again.",
        )
    if training is None:
        return fit
    columns, n = training.rows.columns, training.rows.number
    causes = tuple(
        replace(
            training.outcome.of_cause(place),
            offset=cause.offset(columns, n),
            strata=cause.profiles(columns, n).strata,
        )
        for place, cause in enumerate(design.further)
    )
    return replace(fit, spec=replace(fit.spec, training=replace(training, causes=causes)))


def _cautioned(fit: Fit, caution: str) -> Fit:
    warn(caution)
    return replace(fit, cautions=(*fit.cautions, caution))


# MIGRATIONS[v] turns each node of a version v file into that of version v + 1. Once the fit is
# built, COMPLETIONS[v] adds what only the whole of it can tell.
MIGRATIONS: dict[int, Callable[[Node], Node]] = {1: _from_version_1, 2: _from_version_2}
COMPLETIONS: dict[int, Callable[[Fit], Fit]] = {1: _complete_version_1, 2: _complete_version_2}
