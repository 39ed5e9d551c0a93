"""The response, before and after a family has checked it."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._column import Column, Level
from gamsel.core._errors import DataError, listing, quoted
from gamsel.core._imputed import Imputed

_FEW_LABELS = 30
_EVENT_WORDS = re.compile("dead|death|died|deceased|event|fail(ed|ure)?|yes|y|true", re.IGNORECASE)


@dataclass(frozen=True)
class Response:
    """What the formula gave. `form` is "Surv", "cbind" or "" for a single column.

    `censoring` is Surv()'s type. For "interval2", the two ends are followed by a code: 0 if
    the right one is open, 2 if the left one is, and else 1. `order` has the levels that the user
    has put in order, used or not.
    """

    form: str
    columns: tuple[Column, ...]
    weights: Array
    subject: Array | None = None
    censoring: str = "right"
    order: tuple[Level, ...] = ()

    @property
    def time_unit(self) -> str:
        """Of the exit time in Surv(), if that was a date or a duration."""
        if self.form != "Surv":
            return ""
        *_, end, _status = self.columns
        return end.unit

    @property
    def label(self) -> str:
        written = self.columns[:2] if self.censoring == "interval2" else self.columns
        inner = ", ".join(column.label for column in written)
        return f"{self.form}({inner})" if self.form else inner


@dataclass(frozen=True, eq=False)
class Outcome:
    """The checked response; every array has one entry per row.

    Attributes
    ----------
    y
        The response: a share of `trials` for the binomial, the event indicator for survival,
        and under competing risks the cause's number from 1.
    weights
        How often the row occurs, times its sampling weight.
    shares
        How much the row counts in averages over rows.
    sampling
        The sampling weights. A user's are scaled to a mean of one.
    subject, strata, cluster, sampling_strata
        Integer codes.
    last_seen
        Under interval or left censoring, when the row was last known to be without an event. An
        event lies between that and `stop`, and is exact where the two are equal.
    fails_of_rival
        For one of several causes whose times are coarse: 1 if the row ends in another of those.
    rival_hazard
        For a row that ends in any of them, the hazard of the others over its last window.
    lower, upper
        Of a censored measurement: the bounds that it lies between, which may be infinite, and are
        equal where it is exact. `y` is then their middle, or the finite one.
    imputed
        In a pooled fit, the fields that differ between the imputations. The others hold the first.
    """

    y: Array
    weights: Array
    shares: Array
    offset: Array
    subject: Array | None = None
    trials: Array | None = None
    start: Array | None = None
    stop: Array | None = None
    strata: Array | None = None
    last_seen: Array | None = None
    cluster: Array | None = None
    sampling: Array | None = None
    fails_of_rival: Array | None = None
    rival_hazard: Array | None = None
    sampling_strata: Array | None = None
    lower: Array | None = None
    upper: Array | None = None
    imputed: dict[str, Imputed] = field(default_factory=dict)

    def take(self, rows: Array) -> "Outcome":
        """Of the first imputation, if there are several."""
        arrays = {name: v[rows] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return Outcome(**arrays)  # type: ignore[arg-type]

    def completed(self, imputation: int) -> "Outcome":
        own = {name: v.into(getattr(self, name), imputation) for name, v in self.imputed.items()}
        return replace(self, **own, imputed={})  # type: ignore[arg-type]

    def with_imputed(self, **fields: Imputed | None) -> "Outcome":
        differing = {name: own for name, own in fields.items() if own is not None}
        return replace(self, imputed=self.imputed | differing)

    def of_cause(self, place: int) -> "Outcome":
        return replace(self, y=1.0 * (self.y == place + 1))

    def of_any_cause(self) -> "Outcome":
        """With the rival causes' events as events too."""
        if self.fails_of_rival is None:
            return self
        return replace(self, y=self.y + self.fails_of_rival, fails_of_rival=None, rival_hazard=None)

    def weighted(self, factors: Array) -> "Outcome":
        """With these sampling weights, on top of any that it has."""
        sampling = factors if self.sampling is None else self.sampling * factors
        weights, shares = self.weights * factors, self.shares * factors
        return replace(self, weights=weights, shares=shares, sampling=sampling)

    def unweighted(self) -> "Outcome":
        """Without its sampling weights, so that `weights` count rows again."""
        if self.sampling is None:
            return self
        weights, shares = ((v / self.sampling).round(9) for v in (self.weights, self.shares))
        return replace(self, weights=weights, shares=shares, sampling=None)

    @property
    def counts(self) -> Array:
        """How many observations' worth of likelihood each row holds."""
        return self.weights if self.trials is None else self.weights * self.trials

    def units(self) -> tuple[Array, Array, Array]:
        """The independent units: the clusters, or else the subjects, or else the rows.

        Returns each row's unit, how often each unit occurs, and each row's weight within one
        occurrence of its unit. A cluster occurs once, as does a subject whose rows differ in that.
        """
        occurrences = self.unweighted().weights
        if self.cluster is not None:
            return self.cluster, np.ones(self.cluster.max() + 1), self.weights
        if self.subject is None:
            return np.arange(len(self.y)), occurrences, self.weights / occurrences
        least, most = np.full(self.subject.max() + 1, np.inf), np.zeros(self.subject.max() + 1)
        np.minimum.at(least, self.subject, occurrences)
        np.maximum.at(most, self.subject, occurrences)
        frequencies = np.where(least == most, least, 1.0)
        return self.subject, frequencies, self.weights / frequencies[self.subject]

    @property
    def at_risk_after(self) -> Array:
        """A row is at risk at the times after this. Rows that start at zero are so at zero too."""
        assert self.start is not None
        return np.where(self.start > 0, self.start, -1.0)


def comparison(column: Column, template: str = "{}") -> str:
    """An example of saying which value is the event. Where that is unclear, it offers each."""
    values = column.categories()
    likely = [value for value in values if _EVENT_WORDS.fullmatch(str(value).strip())]
    if not isinstance(values[-1], str):
        likely = [value for value in values if value != 0]
    offered = (likely or values)[:3]
    return " or ".join(template.format(f"{quoted(column.label)} == {v!r}") for v in offered)


def holds_words(column: Column) -> bool:
    """Whether its levels are text, and not numbers that were read as text."""
    levels = column.levels or ()
    return bool(levels) and all(isinstance(v, str) and not re.match(r"\W*\d", v) for v in levels)


def refuse_categories(column: Column) -> None:
    """For a family of numbers. Numbers that were read as text get the column's own advice."""
    if holds_words(column):
        raise DataError(
            f"The response {column.label!r} holds the categories {listing(column.categories())}. "
            f"If they have an order, write C({quoted(column.label)}, levels=[...]) from lowest to "
            "highest, with family='ordinal'. Else use family='multinomial', or compare one with "
            f"the rest, as in {comparison(column)}, with family='binomial'."
        )
    if column.levels is not None and len(column.levels) <= _FEW_LABELS:
        try:
            column.numbers()
        except DataError as error:  # such as '1 home' and '2 hospital'
            raise DataError(f"{error} If these are categories, use family='multinomial'.") from None
