"""Every series can be told, and every text stays within its panel."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from matplotlib import pyplot
from support import mixed_frame, quick

import gamsel

LONG = "minutes_from_dusk_until_the_parent_arrived_at_the_nest_box"


def legend_names(figure):
    """Of all panels, after checking that no two series in a panel look alike."""
    names = []
    for legend in (ax.get_legend() for ax in figure.axes):
        looks = [
            (line.get_color(), line.get_marker(), str(line._unscaled_dash_pattern))
            for line in legend.legend_handles
        ]
        assert len(set(looks)) == len(looks)
        names += [text.get_text() for text in legend.get_texts()]
    return names


def assert_texts_fit(figure):
    figure.draw_without_rendering()
    texts = []
    for ax in figure.axes:
        texts += [ax.title, ax.xaxis.label, ax.yaxis.label]
        texts += [bar.yaxis.label for bar in ax.child_axes]
        texts += ax.get_legend().get_texts() if ax.get_legend() else []
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts if text.get_text()]
    for name, box in boxes:
        assert all(figure.bbox.padded(1).contains(*corner) for corner in box.corners()), name
    for (name, box), (other, its_box) in combinations(boxes, 2):
        assert not box.overlaps(its_box), (name, other)


def with_groups(number):
    data = mixed_frame(600)
    return data.assign(k=[f"k{i % number:02}" for i in range(len(data))])


def test_each_of_twelve_causes_can_be_told(frame, rng):
    causes = list("abcdefghijkl")
    data = frame.assign(cause=rng.choice(["none", *causes], len(frame)))
    res = quick("Surv(t, cause) ~ z", data, gamsel.CompetingRisks("none"), chains=1)
    own, given = res.plot(kind="incidence"), res.plot(kind="incidence", ax=pyplot.subplots()[1])
    assert legend_names(own) == legend_names(given) == [f"cause {name}" for name in causes]
    (ax,) = own.axes
    thick = [line for line in ax.lines if line.get_linewidth() > 1]
    assert len({(line.get_color(), line.get_linestyle()) for line in thick}) == 12


@pytest.mark.parametrize(
    ("formula", "groups", "term", "by"),
    [
        ("y ~ sel(x, k=5) + k + sel(x, by=k, k=5)", 30, "x:k", None),
        ("Surv(t, d) ~ k + tv(k)", 9, "tv(k)", None),
        ("y ~ g * k", 10, "g:k", None),
        ("y ~ x * k", 8, "x", "k"),
    ],
)
def test_each_of_many_groups_can_be_told(formula, groups, term, by):
    res = quick(formula, with_groups(groups))
    expected = [f"k = k{i:02}" if by else f"k{i:02} vs k00" for i in range(by is None, groups)]
    own = res.plot(term, by=by)
    given = res.plot(term, by=by, ax=pyplot.subplots()[1])
    assert legend_names(own) == legend_names(given) == expected
    drawn = [line.get_ydata() for ax in own.axes for line in ax.lines[:-1]]
    means = res.effect(term, by=by).groupby("k")["mean"]
    np.testing.assert_allclose(drawn, [values for _, values in means])
    assert_texts_fit(own)
    assert_texts_fit(given)


def test_too_many_groups_are_refused_by_name():
    res = quick("y ~ x * k", with_groups(40))
    with pytest.raises(gamsel.GamselError, match="'k' would give it 40"):
        res.plot("x", by="k")
    with pytest.warns(gamsel.GamselWarning, match="leaves out 'x:k'"):
        res.plot()


@pytest.fixture(scope="module")
def wordy():
    names = {"x": LONG, "sex": "SexOfTheVisitingParent", "arm": "FoodTreatmentOfTheBrood"}
    data = mixed_frame().rename(columns=names | {"u": f"east_{LONG}"})
    data["g"] = data.g + " is the name of a level, and it goes on for quite a while"
    terms = f"{names['sex']} * {names['arm']} + sel({LONG}) + g + sel({LONG}, by=g)"
    return quick(f"Surv(t, d) ~ {terms} + spat(east_{LONG}, v, k=4)", data, "weibull")


@pytest.mark.parametrize("kind", ["effects", "residuals", "trace", "schoenfeld", "survival"])
def test_long_names_stay_within_their_panels(wordy, kind):
    assert_texts_fit(wordy.plot(kind=kind))


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_and_within_the_users_axes_with_nothing_lost(wordy, layout):
    figure, axes = pyplot.subplots(1, 2, figsize=(7, 5), layout=layout)
    if layout is None:
        figure.subplots_adjust(bottom=0.25, top=0.7, wspace=0.4)
    wordy.plot([LONG, "SexOfTheVisitingParent"], ax=axes)
    assert_texts_fit(figure)
    assert axes[0].get_xlabel() != axes[0].get_xlabel().replace("\n", "") == LONG


def test_names_of_levels_are_turned_and_never_dropped(frame):
    res = quick("y ~ g", frame.assign(g="level " + frame.g))
    for inches, angle in [(5, 0), (1.9, 30), (1.3, 90)]:
        figure, ax = pyplot.subplots(figsize=(inches, 3))
        res.plot("g", ax=ax).draw_without_rendering()
        labels = ax.get_xticklabels()
        assert [label.get_rotation() for label in labels] == [angle] * 3
        boxes = [label.get_window_extent() for label in labels]
        assert angle == 30 or not any(a.overlaps(b) for a, b in pairwise(boxes))
        pyplot.close(figure)
