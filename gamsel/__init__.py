"""Bayesian effect selection for additive models: is a covariate absent, linear or nonlinear?"""

from gamsel import datasets, families, priors, smooths
from gamsel._precompile import precompile
from gamsel.core._errors import (
    ConvergenceWarning,
    DataError,
    FormulaError,
    GamselError,
    GamselWarning,
)
from gamsel.core._version import __version__
from gamsel.families import (
    Beta,
    Binomial,
    CompetingRisks,
    Cox,
    Gamma,
    Gaussian,
    Lognormal,
    Multinomial,
    NegativeBinomial,
    Ordinal,
    Poisson,
    StudentT,
    Tweedie,
    Weibull,
    ZeroInflatedNegativeBinomial,
    ZeroInflatedPoisson,
    register_family,
)
from gamsel.model import GAM, fit, load
from gamsel.priors import Prior
from gamsel.results._compare import compare
from gamsel.results._results import Results
from gamsel.results.checks._loo import Loo
from gamsel.results.predictions._predict import Prediction
from gamsel.results.tables._render import Summary
from gamsel.smooths import register_basis

__all__ = [
    "GAM",
    "Beta",
    "Binomial",
    "CompetingRisks",
    "ConvergenceWarning",
    "Cox",
    "DataError",
    "FormulaError",
    "Gamma",
    "GamselError",
    "GamselWarning",
    "Gaussian",
    "Lognormal",
    "Loo",
    "Multinomial",
    "NegativeBinomial",
    "Ordinal",
    "Poisson",
    "Prediction",
    "Prior",
    "Results",
    "StudentT",
    "Summary",
    "Tweedie",
    "Weibull",
    "ZeroInflatedNegativeBinomial",
    "ZeroInflatedPoisson",
    "__version__",
    "compare",
    "datasets",
    "families",
    "fit",
    "load",
    "precompile",
    "priors",
    "register_basis",
    "register_family",
    "smooths",
]
