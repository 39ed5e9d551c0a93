"""Response families, and the base class for new ones."""

from gamsel.families._beta import Beta
from gamsel.families._binomial import Binomial
from gamsel.families._censored import CensoredNormal, Lognormal
from gamsel.families._competing import CompetingRisks
from gamsel.families._cox import Cox
from gamsel.families._gamma import Gamma
from gamsel.families._gaussian import Gaussian
from gamsel.families._inflated import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson
from gamsel.families._multinomial import Multinomial
from gamsel.families._negbin import NegativeBinomial
from gamsel.families._ordinal import Ordinal
from gamsel.families._poisson import Poisson
from gamsel.families._student import StudentT
from gamsel.families._tweedie import Tweedie
from gamsel.families._weibull import Weibull
from gamsel.families.base._family import Family
from gamsel.families.base._registry import register_family, registered_families

__all__ = [
    "Beta",
    "Binomial",
    "CensoredNormal",
    "CompetingRisks",
    "Cox",
    "Family",
    "Gamma",
    "Gaussian",
    "Lognormal",
    "Multinomial",
    "NegativeBinomial",
    "Ordinal",
    "Poisson",
    "StudentT",
    "Tweedie",
    "Weibull",
    "ZeroInflatedNegativeBinomial",
    "ZeroInflatedPoisson",
    "register_family",
    "registered_families",
]
