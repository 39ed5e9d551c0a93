"""What the survival families share: their response, their facts, and residuals."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError, FormulaError, GamselError
from gamsel.core._options import choice
from gamsel.families.base._block import ParameterBlock, Setting
from gamsel.families.base._contract import BaseFamily, Fitted
from gamsel.families.base._likelihood import Likelihood, Varying
from gamsel.families.base._links import LOG
from gamsel.families.base._outcome import Outcome, Response
from gamsel.families.survival._baseline import Baseline, Profiles
from gamsel.families.survival._response import read_surv
from gamsel.families.survival._ties import has_heap
from gamsel.priors._prior import Prior

MOST_STRATA = 100  # that each have coefficients of their own


class SurvivalFamily(BaseFamily):
    scale_name = "log hazard ratio"
    mean_name = "hazard ratio"
    ratio_name = "hazard ratio"
    _is_survival = True
    _is_relative = True
    _takes_strata = True

    def __init__(self, *, ties: str = "auto") -> None:
        if isinstance(ties, str) and ties.lower() in ("efron", "breslow"):
            raise GamselError(
                f"ties={ties!r} belongs to the partial likelihood. gamsel.Cox(baseline='partial') "
                "fits that, always with Efron's method."
            )
        self.ties = choice("ties", ties, ("auto", "interval", "exact"))

    def mean(self, eta: Array) -> Array:
        """The hazard ratio."""
        return LOG.mean(eta)

    @abstractmethod
    def _baseline(self, outcome: Outcome, setting: Setting) -> Baseline:
        """A baseline hazard for each stratum."""

    def _parameter_blocks(self, outcome: Outcome, setting: Setting) -> tuple[ParameterBlock, ...]:
        return (self._baseline(outcome, setting),)

    def _is_coarse(self, outcome: Outcome) -> bool:
        if outcome.last_seen is not None:  # each event has its interval already
            return False
        if outcome.fails_of_rival is not None:  # all the causes together have settled it
            return True
        return has_heap(outcome) if self.ties == "auto" else self.ties == "interval"

    def _read(self, response: Response) -> Outcome:
        if response.form != "Surv":
            raise FormulaError(
                f"family={self.name!r} needs the response Surv(time, event), not {response.label}."
            )
        if hasattr(self, "log_likelihood"):
            raise GamselError(
                f"{type(self).__name__} has a log_likelihood(), which a survival family would not "
                "use. Only families of one response per row can be extended."
            )
        return read_surv(response)

    def _likelihood(
        self,
        outcome: Outcome,
        prior: Prior,
        blocks: Sequence[ParameterBlock],
        varying: Sequence[Varying],
    ) -> Likelihood:
        (baseline,) = blocks
        assert isinstance(baseline, Baseline) and outcome.strata is not None
        return baseline.likelihood(outcome, Profiles(outcome.strata, varying))

    def _facts(self, response: Response, outcome: Outcome) -> dict[str, str]:
        events = outcome.weights * outcome.y
        text = f"{events.sum():,.10g}"
        if outcome.last_seen is not None:
            exact, left = outcome.last_seen == outcome.stop, outcome.last_seen == 0
            kinds = {"exact": exact, "within an interval": ~exact & ~left}
            kinds["left-censored"] = left & ~exact
            counts = {kind: events @ rows for kind, rows in kinds.items()}
            text += f" ({', '.join(f'{n:,.10g} {kind}' for kind, n in counts.items() if n)})"
        return {"Events": text}

    def _open_side(self, outcome: Outcome) -> Array:
        left_censored = False if outcome.last_seen is None else outcome.last_seen == 0
        return np.where(outcome.y == 0, -1, 1 * left_censored)

    def _tail_chances(self, outcome: Outcome, fitted: Fitted) -> tuple[Array, Array]:
        """Given the row's entry. A censored row's time is anywhere beyond its own."""
        before, until = fitted.accrued
        return -np.expm1(-before), np.exp(-until) * outcome.y

    def _line_of_fit(self, outcome: Outcome, fitted: Fitted) -> dict[str, float]:
        from gamsel.families.survival._concordance import Concordance  # imports numba

        concordance = Concordance(outcome)(fitted.eta)
        return {"concordance": concordance} if np.isfinite(concordance) else {}

    def _residuals(self, outcome: Outcome, fitted: Fitted) -> dict[str, Array]:
        martingale = fitted.score / outcome.weights
        expected = np.maximum(outcome.y - martingale, 1e-300)
        squares = -2 * (martingale + outcome.y * np.log(expected))
        return {
            "martingale": martingale,
            "deviance": np.sign(martingale) * np.sqrt(np.maximum(squares, 0)),
            "cox-snell": expected,
        }


def refuse_many_strata(setting: Setting) -> None:
    if len(setting.strata) > MOST_STRATA:
        raise DataError(
            f"There are {len(setting.strata):,} strata, each with a baseline to estimate; the "
            f"limit is {MOST_STRATA}. Use re() for many centres or families. The partial "
            "likelihood, gamsel.Cox(baseline='partial'), takes any number, given a covariate and "
            "no interval censoring."
        )
