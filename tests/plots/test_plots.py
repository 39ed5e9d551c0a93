import io

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from support import quick

import gamsel


def render(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def test_default_figure_has_a_panel_per_term(res):
    before = dict(matplotlib.rcParams)
    titles = [ax.get_title() for ax in render(res.plot()).axes]
    assert titles[0].startswith("x: nonlinear")
    assert {title.split(": ")[0] for title in titles} >= {
        *res.selection().index,
        "sex",
        "inclusion probabilities",
    }
    assert ("baseline hazard" in titles) == ("Surv" in res.model.formula)
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize("family", ["binomial", "cox"])
@pytest.mark.parametrize("kind", ["inclusion", "trace", "residuals"])
def test_other_kinds(fits, family, kind):
    assert all(ax.has_data() for ax in render(fits(family).plot(kind=kind)).axes)


def test_panel_shows_the_effects_frame_on_given_axes(fits, frame):
    res, (figure, ax) = fits("cox"), pyplot.subplots()
    assert res.plot("x", ax=ax, scale="ratio", reference=50) is figure
    curve = res.effect("x", reference=50, scale="ratio")
    np.testing.assert_allclose(ax.lines[0].get_xydata(), curve[["x", "median"]])
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == ("x", "hazard ratio", "log")
    assert len(ax.collections[1].get_segments()) == frame.x.nunique()
    with pytest.raises(gamsel.GamselError, match="panels"):
        res.plot(ax=ax)


def test_kaplan_meier_overlay_and_baseline_by_stratum(fits):
    overlay, baseline = (fits("cox").plot(kind=kind).axes[0] for kind in ("survival", "baseline"))
    assert [line.get_drawstyle() for line in overlay.lines] == ["default", "steps-post"] * 2
    assert [text.get_text() for text in baseline.get_legend().get_texts()] == ["arm=new", "arm=old"]


def test_surface_is_masked_away_from_the_data(frame):
    ax = (
        quick("y ~ spat(u, v)", frame[(frame.u < 0.4) | (frame.v < 0.4)]).plot("spat(u, v)").axes[0]
    )
    hidden = np.ma.getmaskarray(ax.collections[0].get_array())
    assert hidden[-20:, -20:].all()
    assert not hidden[:18, :18].any()
    assert ax.get_aspect() == 1


def test_choropleth_from_rings_and_geo_interfaces(frame):
    class Shape:
        def __init__(self, ring):
            self.__geo_interface__ = {"type": "MultiPolygon", "coordinates": [[ring]]}

    def square(i):
        return [(i, 0), (i + 1, 0), (i + 1, 1), (i, 1)]

    polygons = {"a": square(0), "b": [np.array(square(1)), square(5)], "c": Shape(square(2))}
    context = {"nb": [("a", "b"), ("b", "c")], "shapes": polygons}
    res = quick("y ~ mrf(g, neighbors=nb, polygons=shapes)", frame, context=context)
    shapes = render(res.plot("mrf(g)")).axes[0].collections[0]
    np.testing.assert_allclose(shapes.get_array(), res.effect("mrf(g)")["mean"])
    assert [path.vertices[:, 0].max() for path in shapes.get_paths()] == [1, 6, 3]


def test_names_are_shown_as_typed(frame):
    name, levels = r"$\frac{$ 5% <a>", {"a": "_first", "b": r"$\nonsense$", "c": "x^2 & y"}
    data = frame.assign(g=frame.g.replace(levels), **{name: frame.x})
    res = quick(
        f"Surv(t, d) ~ sel(`{name}`) + sel(g) + sel(`{name}`, by=g) + spat(`{name}`, u, k=4)", data
    )
    axes = render(res.plot()).axes
    assert axes[0].get_xlabel() == name
    assert {label.get_text() for label in axes[1].get_xticklabels()} == set(levels.values())
    assert axes[2].get_legend().get_texts()[0].get_text() == r"_first vs $\nonsense$"


def test_many_terms_are_cut_to_the_most_probable():
    data = gamsel.datasets.simulate("gaussian", 300, seed=1, p=20)
    figure = quick("y ~ sel(., k=5)", data).plot()
    assert figure.get_suptitle() == "The 14 most probable of 24 terms"
    assert any(ax.get_title().startswith("x2: ") for ax in figure.axes)


def texts(ax):
    return [text.get_text() for text in ax.texts]


def test_survival_by_group_prints_the_numbers_at_risk(fits, frame):
    res = fits("weibull")
    (ax,) = res.plot(kind="survival", by="sex").axes
    marks, printed = ax.get_xticks(), texts(ax)
    for sex, rows in frame.groupby("sex"):
        start = printed.index(f"sex = {sex}") + 1
        assert printed[start : start + len(marks)] == [str((rows.t >= t).sum()) for t in marks]
    (ax,) = res.plot(kind="survival", by=frame.arm[::-1]).axes
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["arm = new", "arm = old"]
    with pytest.raises(gamsel.GamselError, match=r"by=data\['arm'\]"):
        res.plot(kind="survival", by="arm")


def test_survival_of_new_rows_and_of_their_groups(fits, frame):
    res, rows = fits("cox"), frame[:2]
    for row, line in enumerate(res.plot(kind="survival", data=rows).axes[0].lines):
        expected = res.survival(rows[row : row + 1], line.get_xdata())["mean"]
        np.testing.assert_allclose(line.get_ydata(), expected)
    unfollowed = frame[:30].drop(columns=["t", "d"])
    line = res.plot(kind="survival", data=unfollowed, by="sex").axes[0].lines[1]
    men = res.survival(frame[:30].query("sex == 'm'"), line.get_xdata(), standardize=True)
    np.testing.assert_allclose(line.get_ydata(), men["mean"])
    with pytest.raises(gamsel.GamselError, match="by= for the mean curve"):
        res.plot(kind="survival", data=frame.drop(columns=["t", "d"]))
    with pytest.raises(gamsel.GamselError, match="belong to"):
        res.plot(by="sex")


def test_schoenfeld_panels_show_a_waning_effect(rng):
    z = rng.integers(2, size=1500)
    t = rng.weibull(np.where(z, 0.6, 1.6))
    res = quick("Surv(t, t > 0) ~ sel(z)", {"t": t, "z": z}, gamsel.Cox(baseline="partial"))
    (ax,) = res.plot("z", kind="schoenfeld").axes
    means = ax.containers[0].lines[0].get_ydata()
    assert means[0] > 1 > -0.5 > means[-3]


def test_survival_over_dates_starts_at_the_first_entry(frame):
    entry = np.datetime64("2018-03-01") + np.floor(300 * frame.u).to_numpy(int)
    data = frame.assign(a=entry, b=entry + np.ceil(400 * frame.t).to_numpy(int))
    res = quick("Surv(a, b, d) ~ sex", data, gamsel.Cox(baseline="partial"))
    (ax,) = res.plot(kind="survival", by="sex").axes
    assert 17500 < ax.get_xlim()[0] < 17600
    marks = [np.datetime64(label.get_text()) for label in ax.get_xticklabels()]
    men = data[data.sex == "m"]
    assert texts(ax)[-len(marks) :] == [str(((men.a < m) & (men.b >= m)).sum()) for m in marks]


def test_a_factors_ratios_are_those_of_the_table(frame):
    res = quick("hit ~ s(x) + C(g, Treatment('b')) + sel(sex)", frame, "binomial")
    curve, sex, g = render(res.plot(scale="ratio")).axes[:3]
    table = res.tidy().ratio
    assert {ax.get_yscale() for ax in (curve, sex, g)} == {"log"}
    np.testing.assert_allclose(g.lines[0].get_ydata(), [table.iloc[1], 1, table.iloc[2]])
    np.testing.assert_allclose(sex.lines[0].get_ydata(), [1, table["sex"]])
    assert curve.get_ylabel() == "odds ratio of hit"
    assert f"edf {res.anova().edf[:2].sum():.1f}" in curve.get_title()
    assert sex.get_position().width < 0.7 * curve.get_position().width
    centred = res.plot("sex", scale="ratio", centred=True).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(centred, res.effect("sex", scale="ratio")["median"])


def test_legends_lie_outside_their_axes(fits):
    figure = render(fits("binomial").plot("x", by="sex"))
    (ax,) = figure.axes
    legend = ax.get_legend().get_window_extent()
    assert ax.get_window_extent().y1 <= legend.y0 < legend.y1 <= ax.title.get_window_extent().y0


def test_partial_residuals_are_the_curve_plus_the_residuals(frame):
    res = quick("y ~ s(x) + g", frame)
    x, y = res.plot("x", residuals=True).axes[0].lines[1].get_data()
    np.testing.assert_allclose(x, frame.x)
    np.testing.assert_allclose(
        y, res.predict(which="terms").x + res.residuals("response"), atol=2e-3
    )


def test_factors_in_residual_plots_and_time_on_the_baselines_scale(fits):
    res = fits("cox")
    ax = render(res.plot("g", kind="residuals")).axes[0]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b", "c"]
    varying, baseline = (
        render(f).axes[0] for f in (res.plot("tv(sex)"), res.plot(kind="baseline"))
    )
    times = np.array([0.1, 0.2, 1.0, 2.0])
    places = [ax.xaxis.get_transform().transform(times) for ax in (varying, baseline)]
    np.testing.assert_allclose(*places)
    assert places[0][3] - places[0][2] < 2 * (places[0][1] - places[0][0])


def test_a_surface_has_labelled_contours_and_a_map_of_its_uncertainty(fits):
    res = fits("gaussian")
    surface, spread = render(res.plot("spat(u, v)")).axes
    frame = res.effect("spat(u, v)")
    assert texts(surface)
    assert spread.collections[0].get_array().max() == frame.mean_se[frame.supported].max()
    assert res.plot("spat(u, v)", ax=pyplot.subplots()[1]).axes[0].has_data()
