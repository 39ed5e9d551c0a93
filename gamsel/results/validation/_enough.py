"""Whether the held-out rows are enough for an interval."""

import numpy as np

from gamsel.core._errors import warn
from gamsel.results.validation._forecast import Held
from gamsel.results.validation._late_entry import warn_of_late_entry
from gamsel.results.validation._states import States

_FEW_UNITS, _FEW_ROWS = 20, 10


def warn_if_few(held: Held) -> None:
    if (units := held.frequencies.sum()) < _FEW_UNITS:
        warn(
            f"The intervals rest on only {units:,.10g} independent rows, subjects, clusters or "
            "matched sets, and may be far too narrow."
        )
    elif (states := States.of(held)) is not None:
        outcome = held.outcome.unweighted()
        rows = outcome.counts @ (states.seen / states.seen.sum(axis=1, keepdims=True).clip(1e-300))
        place = int(np.where(rows > 0, rows, np.inf).argmin())
        if rows[place] < _FEW_ROWS:
            warn(
                f"Only {rows[place]:.0f} of the rows {_in_state(held, states, place)}, so the "
                "measures that compare those with the rest are rough, with too narrow intervals."
            )
        elif held.horizon is not None:
            warn_of_late_entry(held, states, _FEW_ROWS)


def _in_state(held: Held, states: States, place: int) -> str:
    if held.design.family.categories:
        return f"are in the category {states.names[place]!r}"
    if held.horizon is None:
        return "are successes" if place else "are failures"
    if not place:
        return "are followed to the horizon without an event"
    event = f"the cause {states.names[place - 1]}" if states.names[0] else "an event"
    return f"have {event} by the horizon"
