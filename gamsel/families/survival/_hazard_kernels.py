"""Kernels of `HazardLikelihood` under a spline baseline.

The data are the rows' weights, those of the exact events, the events' sums for each direct
coefficient, the windowed rows with their weights, `is_own` and `rival`, and then
`PanelIntegral.packed` for the time survived and for the windows.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._elementary import exp
from gamsel.core._kernel import inlined, inner, integers, reals
from gamsel.families.survival._quadrature import NODES
from gamsel.families.survival._ties import CERTAIN, SLIGHT

_WEIGHTS, _EXACT, _SUMS, _WINDOWED, _WINDOW_WEIGHTS, _IS_OWN, _RIVAL, _SURVIVED = range(8)
_WINDOW = _SURVIVED + 8
_ROW, _PANEL, _LANE = range(3)


class _Integral(NamedTuple):
    """An integral is a sum of signed pieces, each from the start up to a time.

    Attributes
    ----------
    basis, curve
        Each direct coefficient's function at the nodes, and the curve that it belongs to.
    multipliers : (batches, curves, lanes)
        Of each curve, in the log hazard of each profile. A lane is a profile's place in its batch.
    weights
        Of the nodes.
    bounds, reach
        Each batch's first piece, and the panels that its pieces need.
    pieces
        For each, its _ROW, its last _PANEL and its _LANE.
    shares
        For each piece, the weights of its last panel's nodes, and then its sign.
    """

    basis: Array
    curve: Array
    multipliers: Array
    weights: Array
    bounds: Array
    reach: Array
    pieces: Array
    shares: Array


@inner
def _unpack(data: Any, first: int) -> _Integral:
    curve, weights, reach = (
        integers(data, first + 1),
        reals(data, first + 3),
        integers(data, first + 5),
    )
    return _Integral(
        reals(data, first).reshape(-1, len(weights)),
        curve,
        reals(data, first + 2).reshape(len(reach), curve[-1] + 1, -1),
        weights,
        integers(data, first + 4),
        reach,
        integers(data, first + 6).view(np.uint64).reshape(-1, 3),
        reals(data, first + 7).reshape(-1, NODES + 1),
    )


@inner
def _curves(integral: _Integral, direct: Any) -> Array:
    """Of shape (nodes, curves)."""
    curves = np.zeros((len(integral.weights), integral.multipliers.shape[1]))
    for j, curve in enumerate(integral.curve):
        for node in range(len(curves)):
            curves[node, curve] += direct[j] * integral.basis[j, node]
    return curves


@inner
def _hazards(integral: _Integral, curves: Array, batch: int, room: Array) -> Array:
    """At the nodes that the batch needs, of shape (nodes, lanes)."""
    hazards = room[: NODES * integral.reach[batch]]
    np.dot(curves[: len(hazards)], integral.multipliers[batch], hazards)
    flat = hazards.reshape(hazards.size)
    for i in range(len(flat)):
        flat[i] = exp(flat[i])
    return hazards


@inner
def _integrate(integral: _Integral, direct: Any, number: int) -> Array:
    """The baseline hazard's integral for each of `number` rows."""
    curves, values, lanes = (
        _curves(integral, direct),
        np.zeros(number),
        integral.multipliers.shape[2],
    )
    room, before = np.empty((len(curves), lanes)), np.zeros((len(curves) // NODES, lanes))
    pieces, shares = integral.pieces, integral.shares
    for batch in range(len(integral.reach)):
        hazards = _hazards(integral, curves, batch, room)
        for panel in range(integral.reach[batch] - 1):
            weights, own = integral.weights[NODES * panel :], hazards[NODES * panel :]
            for lane in range(lanes):
                total = before[panel, lane]
                for node in range(NODES):
                    total += weights[node] * own[node, lane]
                before[panel + 1, lane] = total
        for piece in range(
            np.uint64(integral.bounds[batch]), np.uint64(integral.bounds[batch + 1])
        ):
            last, lane = pieces[piece, _PANEL], pieces[piece, _LANE]
            value = shares[piece, NODES] * before[last, lane]
            for node in range(NODES):
                value += shares[piece, node] * hazards[_node(last, node), lane]
            values[pieces[piece, _ROW]] += value
    for i in range(number):  # interpolation can dip below zero, which must not pay
        values[i] = abs(values[i])
    return values


@inlined
def _node(panel: int, node: int) -> Any:
    """Unsigned, which spares an index its test for wrapping round."""
    return np.uint64(NODES) * np.uint64(panel) + np.uint64(node)


@inner
def _add_gradient(integral: _Integral, direct: Any, factors: Array, out: Any, start: int) -> None:
    """Of the integrals' sum, each times its factor, to `out` from `start` on."""
    curves, lanes = _curves(integral, direct), integral.multipliers.shape[2]
    room, of_curves = np.empty((len(curves), lanes)), np.zeros(curves.shape)
    pieces, shares = integral.pieces, integral.shares
    for batch in range(len(integral.reach)):
        hazards, multipliers = _hazards(integral, curves, batch, room), integral.multipliers[batch]
        mass, ending = np.zeros(hazards.shape), np.zeros((integral.reach[batch], lanes))
        for piece in range(
            np.uint64(integral.bounds[batch]), np.uint64(integral.bounds[batch + 1])
        ):
            last, lane = pieces[piece, _PANEL], pieces[piece, _LANE]
            factor = factors[pieces[piece, _ROW]]
            ending[last, lane] += factor * shares[piece, NODES]
            for node in range(NODES):
                mass[_node(last, node), lane] += factor * shares[piece, node]
        later = np.zeros(lanes)  # the factors of the pieces that cover the whole panel
        for panel in range(len(ending) - 1, -1, -1):
            for node in range(NODES * panel, NODES * (panel + 1)):
                own, hazard, weight = mass[node], hazards[node], integral.weights[node]
                for c in range(len(multipliers)):
                    total = 0.0
                    for lane in range(lanes):
                        total += (
                            (own[lane] + weight * later[lane]) * hazard[lane] * multipliers[c, lane]
                        )
                    of_curves[node, c] += total
            for lane in range(lanes):
                later[lane] += ending[panel, lane]
    for j, curve in enumerate(integral.curve):
        for node in range(len(curves)):
            out[start + j] += integral.basis[j, node] * of_curves[node, curve]


@inlined
def _within_window(eta: float, integral: float) -> float:
    return min(max(math.exp(eta) * max(integral, 1e-300), 1e-300), CERTAIN)


@inlined
def _time_of_failure(total: float) -> tuple[float, float]:
    usual = max(total, SLIGHT)
    odds = 1 / math.expm1(min(usual, 700.0))
    mean = 1 / 2 - total / 12 if total < SLIGHT else 1 / usual - odds
    return mean, 1 / usual**2 - odds * (1 + odds)


def rows(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    weights, exact, sums = reals(data, _WEIGHTS), reals(data, _EXACT), reals(data, _SUMS)
    survived, total = _integrate(_unpack(data, _SURVIVED), direct, len(weights)), 0.0
    for i in range(len(weights)):
        out[i] = exact[i] * eta[i] - weights[i] * exp(eta[i]) * survived[i]
        total += out[i]
    for j in range(len(sums)):
        total += sums[j] * direct[j]
    windowed, window_weights = integers(data, _WINDOWED), reals(data, _WINDOW_WEIGHTS)
    if len(windowed):
        within = _integrate(_unpack(data, _WINDOW), direct, len(windowed))
        is_own, rival = reals(data, _IS_OWN), reals(data, _RIVAL)
        for place, i in enumerate(windowed):
            hazard = _within_window(eta[i], within[place])
            of_all = hazard + rival[place]
            chance = (hazard if is_own[place] else 1.0) / of_all * -math.expm1(-of_all)
            log_chance = window_weights[place] * math.log(chance)
            out[i] += log_chance
            total += log_chance
    return total


@inner
def _derivatives(data: Any, eta: Any, direct: Any, out: Any) -> tuple[Array, Array]:
    """Also returns the derivatives in each integral: of the time survived, and of the windows."""
    weights, exact, n = reals(data, _WEIGHTS), reals(data, _EXACT), len(reals(data, _WEIGHTS))
    survived, in_survived = _integrate(_unpack(data, _SURVIVED), direct, n), np.empty(n)
    for i in range(n):
        in_survived[i] = -weights[i] * exp(eta[i])
        out[n + i] = -in_survived[i] * survived[i]
        out[i] = exact[i] - out[n + i]
    windowed, window_weights = integers(data, _WINDOWED), reals(data, _WINDOW_WEIGHTS)
    in_window = np.empty(len(windowed))
    if len(windowed):
        within = _integrate(_unpack(data, _WINDOW), direct, len(windowed))
        is_own, rival = reals(data, _IS_OWN), reals(data, _RIVAL)
        for place, i in enumerate(windowed):
            hazard = _within_window(eta[i], within[place])
            lived, variance = _time_of_failure(hazard + rival[place])
            score = window_weights[place] * (is_own[place] - hazard * lived)
            out[i] += score
            out[n + i] += window_weights[place] * max(hazard * (lived - hazard * variance), 0.0)
            in_window[place] = score / max(within[place], 1e-300)
    return in_survived, in_window


def derivatives(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    _derivatives(data, eta, direct, out)
    return 0.0


def gradient(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    (in_survived, in_window), sums = _derivatives(data, eta, direct, out), reals(data, _SUMS)
    n = len(in_survived)
    for j in range(len(sums)):
        out[n + j] = sums[j]
    _add_gradient(_unpack(data, _SURVIVED), direct, in_survived, out, n)
    if len(in_window):
        _add_gradient(_unpack(data, _WINDOW), direct, in_window, out, n)
    return 0.0
