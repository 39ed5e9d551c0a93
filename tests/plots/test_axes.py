"""The scales of axes, and their ticks."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from matplotlib import pyplot
from support import quick

import gamsel


def shown_ticks(axis):
    """The values that a reader sees, with their labels."""
    axis.figure.draw_without_rendering()
    lower, upper = sorted(axis.get_view_interval())
    pairs = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
    return {float(tick): label for tick, label in pairs if lower <= tick <= upper}


def number(label):
    return float(label.get_text().replace(",", "").replace("\N{MINUS SIGN}", "-"))


def assert_apart(ax, fewest=2):
    boxes = [label.get_window_extent() for label in shown_ticks(ax.xaxis).values()]
    assert len(boxes) >= fewest
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


def residual_axes(rng, outlier, units, kind):
    x, noise = rng.normal(size=(2, 1000))
    noise[0] = outlier
    res = quick("y ~ x", {"x": x, "y": units * (x + noise)}, gamsel.StudentT(df=30))
    return res.plot("x", kind="residuals", residuals=kind).axes[0], res.residuals(kind)


@pytest.mark.parametrize(("units", "kind"), [(1, "pearson"), (1000, "response")])
def test_a_residual_that_flattens_nothing_keeps_the_axis_linear(rng, units, kind):
    ax, _ = residual_axes(rng, 7, units, kind)
    assert (ax.get_yscale(), ax.get_ylabel()) == ("linear", f"{kind.capitalize()} residual")


@pytest.mark.parametrize(("outlier", "units"), [(60, 1), (-300, 1e-4), (60, 1e5)])
def test_a_compressed_axis_says_so_and_has_ticks_to_its_ends(rng, outlier, units):
    ax, residuals = residual_axes(rng, outlier, units, "response")
    ticks = shown_ticks(ax.yaxis)
    assert ax.get_ylabel() == "Response residual\n(compressed axis)"
    assert min(ticks) <= residuals.min() < 0 < residuals.max() <= max(ticks)
    assert 0 in ticks and len(ticks) >= 5
    assert [number(label) for label in ticks.values()] == list(ticks)
    rest = (ax.transScale + ax.transLimits).transform([(0, -2 * units), (0, 2 * units)])
    assert np.ptp(rest[:, 1]) > 0.25


def test_the_farthest_of_many_residuals_are_drawn(rng):
    x, y = rng.normal(size=(2, 20_000))
    res = quick("y ~ x", {"x": x, "y": y})
    drawn = res.plot("x", kind="residuals").axes[0].lines[0].get_ydata()
    assert np.ptp(drawn) == np.ptp(res.residuals("quantile"))


@pytest.mark.parametrize("inches", [1.8, 3.0])
@pytest.mark.parametrize(("start", "span"), [(-121.6, 0.15), (100_000, 800_000)])
def test_long_numbers_do_not_collide_on_the_users_axes(frame, start, span, inches):
    data = frame.assign(long=start + span * frame.u, v=span * frame.v)
    res = quick("y ~ s(long) + spat(long, v, k=4)", data)
    for term, kind in [("long", "effects"), ("spat(long, v)", "effects"), ("long", "residuals")]:
        figure, ax = pyplot.subplots(figsize=(8, 3))
        res.plot(term, kind, ax)
        before = len(shown_ticks(ax.xaxis))
        figure.set_figwidth(inches)
        assert_apart(ax)
        assert np.ptp(np.diff(list(shown_ticks(ax.xaxis)))) < 1e-9 * span
        figure.set_figwidth(8)
        assert len(shown_ticks(ax.xaxis)) == before


@pytest.mark.parametrize("units", [1e-3, 1, 4e5])
def test_times_do_not_collide(frame, units):
    res = quick("Surv(t, d) ~ sex + tv(sex)", frame.assign(t=units * frame.t**3))
    for ax in res.plot().axes[:3:2]:
        assert "log-like scale" in ax.get_xlabel()
        assert_apart(ax, fewest=4)
    for kind in ("baseline", "schoenfeld", "survival"):
        ax = pyplot.subplots(figsize=(2, 2))[1]
        res.plot(kind=kind, ax=ax)
        assert_apart(ax)


def test_the_user_can_go_on_with_the_axes(frame):
    res, (_, axes) = quick("y ~ s(w)", frame), pyplot.subplots(2, sharex=True)
    for ax in axes:
        res.plot("w", ax=ax, xscale="linear")
    axes[0].locator_params(axis="x", nbins=2)
    assert len(shown_ticks(axes[1].xaxis)) <= 3
    assert pickle.loads(pickle.dumps(res.plot("w"))).axes[0].get_xscale() == "function"


@pytest.fixture(scope="module")
def skewed():
    rng = np.random.default_rng(5)
    bent, straight, idle = 1000 * rng.lognormal(sigma=1.5, size=(3, 600))
    g = rng.choice(["a", "b"], 600)
    y = np.log(bent) * (1 + (g == "b")) + straight / 3000 + 0.3 * rng.normal(size=600)
    data = {"y": y, "bent": bent, "straight": straight, "idle": idle, "g": g}
    formula = "y ~ sel(bent) + sel(straight) + sel(idle) + g + sel(bent, by=g)"
    return data, quick(formula, data, draws=200, warmup=200)


@pytest.mark.parametrize(("term", "by"), [("bent", None), ("bent", "g"), ("bent:g", None)])
def test_a_skewed_covariates_bend_gets_room(skewed, term, by):
    data, res = skewed
    (ax,) = res.plot(term, by=by).axes
    ticks = shown_ticks(ax.xaxis)
    assert ax.get_xlabel() == "bent (log-like scale)"
    assert [number(label) for label in ticks.values()] == list(ticks)
    assert len(ticks) >= 4 and all(float(f"{tick:.1g}") == tick for tick in ticks)

    def across(x):
        return (ax.transScale + ax.transLimits).transform(np.column_stack([x, 0 * x]))[:, 0]

    assert 0.25 < np.median(across(data["bent"])) < 0.75
    assert np.diff(across(ax.lines[0].get_xdata())).max() < 0.05


def test_a_line_keeps_the_raw_axis_and_so_does_any_curve_on_request(skewed):
    data, res = skewed
    assert list(res.selection().verdict[:3]) == ["nonlinear", "linear", "none"]
    figures = res.plot(["straight", "idle"]), res.plot(xscale="linear")
    for figure in (*figures, res.plot("bent", part="linear")):
        assert {ax.get_xscale() for ax in figure.axes} == {"linear"}
    always_in = quick("y ~ s(idle)", data).plot("idle").axes[0]
    assert always_in.get_xlabel() == "idle (log-like scale)"
    with pytest.raises(gamsel.GamselError, match="xscale"):
        res.plot(xscale="log")


@pytest.mark.parametrize(("response", "family"), [("count", "zinb"), ("exp(y / 10)", "gamma")])
def test_a_mean_that_leaves_out_the_offset_says_so(frame, response, family):
    res = quick(f"{response} ~ sel(x) + offset(log(e))", frame.assign(e=100), family)
    assert res.plot("x", scale="response").axes[0].get_ylabel().endswith("at offset 0")
