"""The units that a model takes as independent of one another."""

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.core._errors import DataError, quoted
from gamsel.design._design import Design
from gamsel.design._rows import Training
from gamsel.design._strata import is_constant_within
from gamsel.families.base._coupled import stratum_frequencies
from gamsel.families.base._outcome import Outcome
from gamsel.terms._mrf import Regions

FEW_UNITS, _FEW_EFFECTIVE = 30, 15  # below which a sandwich's intervals fall well short
_MANY_GROUPS = 20  # levels of an re(), from which they are resampled whole
_FEW_INFORMATIVE = 5  # with one treated cluster, intervals cover half the time; with three, 84%


def independent_units(design: Design, outcome: Outcome) -> tuple[Array, Array]:
    """Each row's unit, and how often each unit occurs. A matched set is never split."""
    if design.is_matched and outcome.cluster is None and outcome.strata is not None:
        return outcome.strata, stratum_frequencies(outcome.unweighted())
    unit, frequencies, _ = outcome.units()
    return unit, frequencies


def units_and_groups(design: Design, training: Training) -> tuple[Array, Array]:
    """As `independent_units`, for resampling: many groups of an re() stay whole as well."""
    model = design.further[0] if design.family.causes else design
    outcome = training.causes[0] if training.causes else training.outcome
    unit, frequencies = independent_units(model, outcome)
    random = (term for _, term in design.all_terms if term.spread_name is not None)
    columns = (training.rows.columns[term.axes[0].key] for term in random)
    for codes in sorted((one.codes(one.categories()) for one in columns), key=np.max):
        if _MANY_GROUPS <= codes.max() + 1 < len(frequencies) and is_constant_within(codes, unit):
            return codes, np.ones(codes.max() + 1)
    return unit, frequencies


def effects_of_groups(design: Design, training: Training) -> list[Effect]:
    """Those that model the units' dependence themselves, so that no sandwich can judge them.

    They are each re(), and a map whose regions average under two units, in any predictor.
    """
    unit, frequencies = independent_units(design, training.outcome)
    known_as, found = {"": design.effects} | design.effects_of, []
    for name, predictor in design.predictors.items():
        for term in predictor.terms:
            is_of_groups = term.effects[0].is_grouped
            if isinstance(term, Regions):
                region = term.codes(training.rows.columns)
                width = np.int64(region.max() + 1)
                units, regions = np.divmod(np.unique(unit * width + region), width)
                is_of_groups = bool(frequencies[units].sum() < 2 * len(np.unique(regions)))
            if is_of_groups:
                found.append(known_as[name][predictor.effects.index(term.effects[0])])
    return found


def describe_robust(design: Design, training: Training, cluster: str) -> tuple[str, list[str]]:
    """A robust fit's line in the summary, and what to warn of."""
    outcome = training.outcome
    unit, frequencies = independent_units(design, outcome)
    noun = "rows" if outcome.subject is None else "subjects"
    noun = "strata" if design.is_matched else noun
    if outcome.cluster is not None:
        noun = "clusters" if cluster == "cluster" else f"clusters of {cluster}"
        _check_clusters(design, outcome, outcome.cluster)
    sizes = np.bincount(unit, outcome.shares) / frequencies
    number, effective = frequencies.sum(), (frequencies @ sizes) ** 2 / (frequencies @ sizes**2)
    in_strata, lonely = _sampling_strata(outcome, unit, frequencies)
    weighted = ", with sampling weights" * (outcome.sampling is not None)
    line = (
        f"verdicts and intervals by the sandwich, over {number:,.10g} {noun}{in_strata}{weighted}"
    )
    if as_usual := [effect.name for effect in effects_of_groups(design, training)]:
        line += f"; not those of {', '.join(as_usual)}"
    if number >= FEW_UNITS and effective >= _FEW_EFFECTIVE:
        return line, lonely + (
            [] if outcome.cluster is None else _few_informative(design, training)
        )
    uneven = f", which are so uneven that they count as {effective:.0f}" * bool(number >= FEW_UNITS)
    remedy = "" if outcome.cluster is None else f" {_in_place_of_clusters(design, training)}"
    return line, [
        *lonely,
        f"The sandwich rests on only {number:,.10g} {noun}{uneven}. Its intervals may be too "
        f"narrow, and effects too easily selected.{remedy}",
    ]


def _sampling_strata(outcome: Outcome, unit: Array, frequencies: Array) -> tuple[str, list[str]]:
    """What the summary's line says of them, and a warning if any has a single unit."""
    if outcome.sampling_strata is None:
        return "", []
    if not is_constant_within(outcome.sampling_strata, unit):
        raise DataError(
            "The rows of one subject or matched set lie in different sampling strata. Give "
            "sampling_strata a value that is the same throughout each."
        )
    stratum = np.zeros(len(frequencies), dtype=np.intp)
    stratum[unit] = outcome.sampling_strata
    sizes = np.bincount(stratum, frequencies)
    lonely = int(np.sum(sizes < 2))
    warning = (
        f"{lonely:,} of the {len(sizes):,} sampling strata have a single unit in the rows used, "
        "and so show no variance of their own. Each is measured against the whole sample, which "
        "errs on the wide side. Merge each with a like stratum."
    )
    return f" in {len(sizes):,} sampling strata", [warning] * bool(lonely)


def _in_place_of_clusters(design: Design, training: Training) -> str:
    """The remedy for too few of them, which depends on whether re() has them already."""
    cluster, columns = training.outcome.cluster, training.rows.columns
    assert cluster is not None
    for term in (term for term in design.static if term.spread_name is not None):
        groups = columns[term.variables[0]]
        codes, name = groups.codes(groups.categories()), quoted(groups.label)
        if is_constant_within(cluster, codes) and is_constant_within(codes, cluster):
            return (
                "re() has these groups already, so fit without cluster=. If they differ in more "
                f"than the model allows, re({name}, curve=time) gives each a slope and a curve."
            )
    return "With so few, fit without cluster= and model them by re() instead."


def _few_informative(design: Design, training: Training) -> list[str]:
    """A cluster that alone sets a coefficient leaves no residual to show its own noise."""
    outcome = training.outcome
    names: list[str] = []
    dummies: list[str] = []
    assert outcome.cluster is not None
    for owner in design.owners:
        for name, x in owner.contrast_columns(training.rows.columns):
            squares = outcome.shares * (x - np.average(x, weights=outcome.shares)) ** 2
            parts = np.bincount(outcome.cluster, squares)
            if parts.sum() ** 2 >= _FEW_INFORMATIVE * (parts @ parts):
                continue
            is_dummy = np.array_equal(x != 0, outcome.cluster == outcome.cluster[np.argmax(x)])
            (dummies if is_dummy else names).append(name)
    names += dummies  # last, so that they hide no other
    if not names:
        return []
    more = f" and {len(names) - 4} more" * (len(names) > 4)
    return [
        f"Under {_FEW_INFORMATIVE} clusters hold nearly all the variation in "
        f"{', '.join(names[:4])}{more}, so the sandwich may make such an interval far too narrow. "
        "Such intervals are not needed for the clusters' own dummies. Else merge rare levels, or "
        "fit without cluster= and with re() of the clusters."
    ]


def _check_clusters(design: Design, outcome: Outcome, cluster: Array) -> None:
    if not cluster.any():
        raise DataError("cluster has the same value in every row used, so nothing is replicated.")
    inner = {
        "matched set": outcome.strata if design.is_matched else None,
        "subject": outcome.subject,
    }
    for noun, codes in inner.items():
        if codes is not None and not is_constant_within(cluster, codes):
            raise DataError(
                f"The rows of one {noun} lie in different clusters, and so would count as "
                f"independent. Give cluster a value that is the same throughout each {noun}."
            )
