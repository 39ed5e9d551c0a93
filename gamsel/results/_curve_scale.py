"""Which curves are drawn on the log-like scale that they are built on."""

from gamsel.design._fit import Fit
from gamsel.formula._frame import is_date
from gamsel.plots._panels import LogLike
from gamsel.results.predictions._focus import Focus
from gamsel.results.tables._selection import selection
from gamsel.smooths._skewed import SkewedSpline
from gamsel.smooths._smooth import Smooth


def warped_smooth(fit: Fit, focus: Focus, part: str) -> Smooth | None:
    """That of a curve in `focus` which bends on a log-like scale along the first axis.

    A term that is found to be straight has none, since that scale would bend its line.
    """
    first, *others = focus.axes
    is_surface = any(axis.levels is None for axis in others)
    if part == "linear" or focus.term is None or is_surface or is_date(first.unit):
        return None
    verdicts = selection(fit)["verdict"]
    for term in (focus.term, *focus.interactions(fit.design)):
        bends = term.is_curve and verdicts.get(term.label, "nonlinear") == "nonlinear"
        if bends and term.axes[0].key == first.key and first.key in term.warped:
            return term.first_smooth
    return None


def scale_of(smooth: Smooth) -> LogLike:
    """In the covariate's own units."""
    basis = smooth.basis
    assert isinstance(basis, SkewedSpline)
    return LogLike(smooth.mean + smooth.sd * basis.centre, smooth.sd * basis.scale)
