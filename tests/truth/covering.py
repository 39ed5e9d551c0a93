"""A few cases among which every pair of features occurs."""

from functools import cache
from itertools import combinations, product

import numpy as np
from truth.features import OPTIONS, REFUSALS, WARNINGS, Case, expected

_CANDIDATES = 20_000


def pairs_in(case):
    return set(combinations(zip(OPTIONS, case, strict=True), 2))


def every_pair():
    values = [[(name, value) for value in options] for name, options in OPTIONS.items()]
    return {pair for two in combinations(values, 2) for pair in product(*two)}


@cache
def design():
    """The cases to fit; and for each pair that none of them can hold, its plainest case.

    A pair is held, if it can be, by a case that no rule excuses from recovering the truth.
    """
    rng = np.random.default_rng(0)
    # Half of the time an option is at its plainest, or few cases would escape every refusal.
    columns = [
        rng.choice(values, _CANDIDATES, p=_favouring_the_first(name, len(values))).tolist()
        for name, values in OPTIONS.items()
    ]
    drawn = dict.fromkeys(map(Case._make, zip(*columns, strict=True)))
    candidates = [case for case in drawn if not expected(REFUSALS + WARNINGS, case)]
    place = {pair: i for i, pair in enumerate(sorted(every_pair()))}
    held = np.array([[place[pair] for pair in pairs_in(case)] for case in candidates])
    is_open, chosen = np.ones(len(place), dtype=bool), []
    while (gains := is_open[held].sum(axis=1)).any():
        chosen.append(candidates[gains.argmax()])
        is_open[held[gains.argmax()]] = False
    rest = list(dict.fromkeys(_plainest(p) for p, i in place.items() if is_open[i]))
    excused = [case for case in rest if expected(REFUSALS + WARNINGS, case)]
    return chosen + [case for case in rest if case not in excused], excused


def _favouring_the_first(name, number):
    if name in ("family", "term"):
        return None
    return [0.5, *[0.5 / (number - 1)] * (number - 1)]


def _plainest(pair):
    """Under Cox's model where the pair needs times, so that it is the pair itself that fails."""
    case = Case(**{name: values[0] for name, values in OPTIONS.items()} | dict(pair))
    needs_times = case.times != "exact" or case.entry != "at zero" or case.term == "time-varying"
    return case._replace(family="cox") if needs_times and "family" not in dict(pair) else case
