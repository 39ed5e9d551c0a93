"""exp, log and log gamma for compiled loops over rows, good to about 14 digits.

numba calls the C library's for one number at a time. These have no calls and no branches that
matter, so a loop takes four or eight rows at once, and runs about five times as fast.
"""

import math

import numpy as np

from gamsel.core._kernel import inlined

_LOG_2, _ROOT_2 = math.log(2), math.sqrt(2)
_LARGEST, _SMALLEST = 709.0, -708.0  # whose exp() is a normal double
_BIAS, _FRACTION_BITS = 1023, 52  # of a double's exponent, and the bits below it
_FRACTION, _ONE = (1 << _FRACTION_BITS) - 1, _BIAS << _FRACTION_BITS
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_ATANH_SERIES = tuple(2 / k for k in range(19, 0, -2))
_LONG_ATANH_SERIES = tuple(2 / k for k in range(27, 0, -2))
_STIRLING_SERIES = -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12
_SHIFT = 8  # from here on Stirling's series is exact to rounding
_HUGE = 1e30  # the eighth power of more could overflow


@inlined
def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@inlined
def exp(x: float) -> float:
    """A power of two, times the series for the rest."""
    held = x if x > _SMALLEST else _SMALLEST
    held = held if held < _LARGEST else _LARGEST
    twos = np.rint(held * (1 / _LOG_2))
    power = np.int64((np.int32(twos) + _BIAS) << _FRACTION_BITS).view(np.float64)
    value = power * _polynomial(held - twos * _LOG_2, _EXP_SERIES)
    return float(value) if x <= _LARGEST else x + math.inf  # NaN stays NaN


@inlined
def _log(x: float, less_one: float) -> float:
    """Of x = 2^k m with m near 1, from log m = 2 atanh((m - 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64)
    twos = float(np.int32((bits >> _FRACTION_BITS) - _BIAS))
    rest = float(np.int64((bits & _FRACTION) | _ONE).view(np.float64))
    twos, rest = (twos + 1, rest / 2) if rest > _ROOT_2 else (twos, rest)
    ratio = (less_one if twos == 0 else rest - 1) / (rest + 1)
    value = twos * _LOG_2 + ratio * _polynomial(ratio * ratio, _ATANH_SERIES)
    return value if x < math.inf else x


@inlined
def log(x: float) -> float:
    value = _log(x, x - 1)
    return value if x > 0 else x - math.inf


@inlined
def log1p(x: float) -> float:
    """For x above -1."""
    return _log(1 + x, x)


@inlined
def softplus(x: float) -> float:
    """log(1 + exp(x))."""
    small = exp(-abs(x))
    ratio = small / (2 + small)  # at most 1/3, so the series needs no reduction of its argument
    return (x + abs(x)) / 2 + ratio * _polynomial(ratio * ratio, _LONG_ATANH_SERIES)


@inlined
def _steps_up(x: float) -> float:
    """Gamma(x + 8) / Gamma(x)."""
    product = x
    for step in range(1, _SHIFT):
        product *= x + step
    return product


@inlined
def _stirling_rest(x: float) -> float:
    return _polynomial(1 / (x * x), _STIRLING_SERIES) / x


@inlined
def log_gamma(x: float) -> float:
    """For positive x; NaN where x is absurdly large."""
    far = x + _SHIFT
    value = (far - 0.5) * log(far) - far + math.log(2 * math.pi) / 2 + _stirling_rest(far)
    value -= log(_steps_up(x))
    return value if x < _HUGE else math.nan


@inlined
def log_rising(x: float, y: float) -> float:
    """log Gamma(x + y) - log Gamma(x), which keeps its digits where x is large."""
    far = x + _SHIFT
    value = (far - 0.5) * log1p(y / far) + y * (log(far + y) - 1)
    value += _stirling_rest(far + y) - _stirling_rest(far)
    value -= log(_steps_up(x + y) / _steps_up(x))
    return value if x < _HUGE else math.nan
