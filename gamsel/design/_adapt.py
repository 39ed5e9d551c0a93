"""Adapts the terms that the user left open to what the pilot's residuals show."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gamsel.core._errors import GamselWarning
from gamsel.design._basis_size import MOST_ROWS, score_basis
from gamsel.design._expansion import Expansion
from gamsel.design._predictor import Latitude
from gamsel.design._problem import Problem
from gamsel.design._rows import Training
from gamsel.priors._prior import Prior
from gamsel.terms._evidence import Evidence
from gamsel.terms._term import Term

_FALSE_ALARMS = 0.02  # above k_check()'s, since a basis that is needlessly large does little harm


def adapt_terms(
    problem: Problem, training: Training, prior: Prior, latitudes: Sequence[Latitude]
) -> tuple[Problem, dict[str, int]]:
    """Enlarge each basis until it is large enough. Also returns each new k, by the term's label.

    `latitudes` has an entry for each predictor.
    """
    enlarged: dict[str, int] = {}
    for place, latitude in enumerate(latitudes):
        problem, sizes = _adapt_predictor(problem, training, prior, place, latitude)
        prefix, design = problem.design.predictors[place]
        enlarged |= {prefix + design.terms[i].label: k for i, k in sorted(sizes.items())}
    return problem, enlarged


def _adapt_predictor(
    problem: Problem, training: Training, prior: Prior, place: int, latitude: Latitude
) -> tuple[Problem, dict[int, int]]:
    def with_terms(terms: tuple[Term, ...]) -> Problem:
        first, *further = (
            replace(design, terms=terms) if i == place else design
            for i, (_, design) in enumerate(problem.design.predictors)
        )
        return Problem.build(replace(first, further=tuple(further)), training, prior, check=False)

    sizes: dict[int, int] = {}
    while True:
        state = problem.pilot.state
        coef = problem.coef_in_design_order(state.coef)
        whole = Expansion(problem.design, training, prior, coef, state.dispersion, MOST_ROWS)
        _, at = whole.predictors()[place]
        terms = at.design.terms
        if not (larger := _too_small(terms, at, latitude.size)):
            break
        sizes |= larger
        with warnings.catch_warnings():  # the terms have had their say
            warnings.simplefilter("ignore", GamselWarning)
            problem = with_terms(latitude.rebuild(sizes))
    adapted = tuple(
        term.adapted(partial(_evidence, term, at))
        if i in latitude.basis and at.has_events
        else term
        for i, term in enumerate(terms)
    )
    return problem if adapted == terms else with_terms(adapted), sizes


def _too_small(terms: tuple[Term, ...], at: Expansion, places: list[int]) -> dict[int, int]:
    sizes = {i: k for i in places if (k := terms[i].larger_k) is not None}
    tests = {i: score_basis(terms[i], at) for i in sizes}
    return {
        i: sizes[i]
        for i, test in tests.items()
        if test is not None and test.p_value < _FALSE_ALARMS / len(sizes)
    }


def _evidence(term: Term, at: Expansion) -> Evidence:
    """About the term, whatever the main effects that it leaves to other terms do.

    It is divided by how much more the scores vary than the model says, so that noise cannot pass
    for evidence.
    """
    score, weight = at.derivatives[0], np.abs(at.derivatives[1])
    matrix = np.hstack([at.matrices[effect] for effect in term.effects])
    others = np.hstack([np.ones((len(score), 1)), *term.left_to_others(at.columns)])
    root = np.sqrt(weight)[:, None]
    matrix = matrix - others @ np.linalg.lstsq(others * root, matrix * root, rcond=1e-9)[0]
    curvature = (matrix.T * weight) @ matrix
    linear = score @ matrix + curvature @ at.coef[at.design.positions(term.effects)]
    excess = max(np.sum((at.by_unit @ (matrix * score[:, None])) ** 2) / np.trace(curvature), 1)
    return Evidence(linear / excess, curvature / excess)
