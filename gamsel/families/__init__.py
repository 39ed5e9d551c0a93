"""Response families, and the base class for new ones."""

from gamsel.families._binomial import Binomial
from gamsel.families._cox import Cox
from gamsel.families._family import Family
from gamsel.families._gaussian import Gaussian
from gamsel.families._negbin import NegativeBinomial
from gamsel.families._poisson import Poisson
from gamsel.families._registry import register_family, registered_families
from gamsel.families._weibull import Weibull

__all__ = [
    "Binomial",
    "Cox",
    "Family",
    "Gaussian",
    "NegativeBinomial",
    "Poisson",
    "Weibull",
    "register_family",
    "registered_families",
]
