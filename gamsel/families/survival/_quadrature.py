"""Integrals of a log-linear hazard for every row at once, in O(n) and without sorting."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from gamsel.core._arrays import Array, chunks, row_products
from gamsel.families.base._likelihood import Varying
from gamsel.families.survival._baseline import Integral
from gamsel.smooths._clock import Clock

NODES = 5
_BATCH = 64  # profiles whose hazards the compiled code computes side by side


class Panels:
    """Gauss-Legendre nodes on each panel between `edges`, which are positions on `clock`.

    Times that are `left_out` count for nothing. They must make up whole panels.
    """

    def __init__(
        self, clock: Clock, edges: Array, left_out: Callable[[Array], Array], nodes: int = NODES
    ) -> None:
        self.clock, self.edges, self.half = clock, edges, np.diff(edges) / 2
        self.unit_nodes, unit_weights = np.polynomial.legendre.leggauss(nodes)
        positions = edges[:-1, None] + self.half[:, None] * (self.unit_nodes + 1)
        self.times = clock.time(positions.ravel())
        self.speed = clock.speed(positions) * ~left_out(clock.time(positions))
        self.weights = self.half[:, None] * unit_weights * self.speed

    def locate(self, times: Array) -> tuple[Array, Array]:
        """Each time's panel; and the weights of its nodes up to that time, followed by a one.

        Those integrate the polynomial through the panel's nodes.
        """
        count, polynomial = len(self.half), np.polynomial.polynomial
        integrated = polynomial.polyint(
            np.linalg.inv(polynomial.polyvander(self.unit_nodes, 4)), lbnd=-1
        )
        panels, shares = np.empty(len(times), np.int64), np.ones((len(times), NODES + 1))
        for rows in chunks(len(times), 20):
            position = self.clock.position(times[rows])
            panel = panels[rows] = np.clip(np.searchsorted(self.edges, position) - 1, 0, count - 1)
            local = (position - self.edges[panel]) / self.half[panel] - 1
            partial = (polynomial.polyvander(local, NODES) @ integrated) * (local > -1)[:, None]
            shares[rows, :NODES] = partial * self.half[panel, None] * self.speed[panel]
        return panels, shares


def log_linear(direct: Array, parts: Sequence[tuple[Array, Array]]) -> Array:
    """The sum over parts of multipliers (C, m) @ coefficients (..., m, d) @ basis' (d, T)."""
    curves, used = [], 0
    for multipliers, basis in parts:
        m, d = multipliers.shape[1], basis.shape[1]
        curves.append(direct[..., used : used + m * d].reshape(*direct.shape[:-1], m, d) @ basis.T)
        used += m * d
    if len(parts) == 1:
        return parts[0][0] @ curves[0]
    return np.hstack([multipliers for multipliers, _ in parts]) @ np.concatenate(curves, axis=-2)


class PanelIntegral(Integral):
    """`parts` describe the distinct profiles, and `profile` says which each row has."""

    def __init__(
        self, panels: Panels, parts: Sequence[Varying], profile: Array, lower: Array, upper: Array
    ) -> None:
        self.parts = [(multipliers, basis(panels.times)) for multipliers, basis in parts]
        self.profile, self.profiles = profile, len(parts[0].multipliers)
        # A row's integral is one piece up to its upper end, less another up to a lower one.
        late = np.flatnonzero(lower > panels.clock.first)
        self.rows = np.concatenate([np.arange(len(upper)), late])
        self.panel, self.shares = panels.locate(np.concatenate([upper, lower[late]]))
        self.shares[len(upper) :] *= -1
        self.weights, count = panels.weights.ravel(), len(panels.half)
        self.operator = self._operator(count)
        self.adjoint = self.operator.T
        earlier = np.repeat(np.triu(np.ones((count, count)), 1), NODES, axis=0)
        self.running = earlier * panels.weights.reshape(-1, 1)

    def value(self, direct: Array) -> Array:
        if direct.ndim == 2 and self.profiles > 50:  # one at a time stays in the processor's cache
            return np.array([self.value(one) for one in direct])
        # Interpolation can dip below zero for an absurdly steep hazard, which must not pay.
        integrals = self._integrate(self._hazard(direct))
        return np.abs(integrals, out=integrals)

    def jacobian(self, direct: Array) -> Array:
        hazard = self._hazard(direct)
        if 2 * self.profiles > len(self.profile):  # few rows share a hazard
            mass = self._node_weights * hazard[self.profile]
            return np.hstack([row_products(m[self.profile], mass @ b) for m, b in self.parts])
        blocks = [
            row_products(multipliers[self.profile], self._integrate(hazard * basis.T[:, None]).T)
            for multipliers, basis in self.parts
        ]
        return np.hstack(blocks)

    def gradient(self, direct: Array, weights: Array) -> Array:
        mass = self._mass(direct, weights)
        return np.concatenate([(m.T @ mass @ basis).ravel() for m, basis in self.parts])

    def hessian(self, direct: Array, weights: Array) -> Array:
        mass = self._mass(direct, weights)

        def block(first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
            (m1, b1), (m2, b2) = first, second
            joint = row_products(m1, m2).T @ mass @ row_products(b1, b2)
            joint = joint.reshape(m1.shape[1], m2.shape[1], b1.shape[1], b2.shape[1])
            return joint.transpose(0, 2, 1, 3).reshape(m1.shape[1] * b1.shape[1], -1)

        return np.block([[block(a, b) for b in self.parts] for a in self.parts])

    def packed(self) -> list[Array]:
        """The profiles go in batches, of those that need about equally many panels."""
        functions = [basis.T for multipliers, basis in self.parts for _ in multipliers.T]
        reach = np.zeros(self.profiles, np.int64)
        np.maximum.at(reach, self.profile[self.rows], self.panel + 1)
        ranked, lanes = reach.argsort(kind="stable"), min(self.profiles, _BATCH)
        batch, lane = np.divmod(ranked.argsort()[self.profile[self.rows]], lanes)
        multipliers = np.hstack([multipliers for multipliers, _ in self.parts], dtype=float)[ranked]
        multipliers = np.pad(multipliers, ((0, -self.profiles % lanes), (0, 0)), "edge")
        order = batch.argsort(kind="stable") if self.profiles > lanes else slice(None)
        return [
            np.vstack(functions),
            np.repeat(np.arange(len(functions)), list(map(len, functions))),
            multipliers.reshape(-1, lanes, len(functions)).transpose(0, 2, 1),
            self.weights,
            np.append(0, np.bincount(batch).cumsum()),
            np.maximum.reduceat(reach[ranked], np.arange(0, self.profiles, lanes)),
            np.column_stack([self.rows, self.panel, lane])[order],
            self.shares[order],
        ]

    @cached_property
    def _node_weights(self) -> Array:
        """What each row's integral takes of its hazard at each node, of shape (n, nodes)."""
        of_pieces = self.shares[:, NODES:] * self.running.T[self.panel]
        own = NODES * self.panel[:, None] + np.arange(NODES)
        np.put_along_axis(of_pieces, own, self.shares[:, :NODES], axis=1)
        of_rows, late = np.split(of_pieces, [len(self.profile)])
        of_rows[self.rows[len(self.profile) :]] += late
        return of_rows

    def _operator(self, count: int) -> sparse.csr_array:
        """From [hazard at the nodes, integral before each panel] to each row's integral."""
        first = self.profile[self.rows] * count * (NODES + 1)
        index = np.empty(self.shares.shape, dtype=np.int32)
        index[:, :NODES] = (first + NODES * self.panel)[:, None] + np.arange(NODES)
        index[:, NODES] = first + NODES * count + self.panel
        pointers = np.arange(0, index.size + 1, NODES + 1, dtype=np.int32)
        shape = len(index), self.profiles * count * (NODES + 1)
        pieces = sparse.csr_array((self.shares.ravel(), index.ravel(), pointers), shape=shape)
        if len(index) == len(self.profile):
            return pieces
        return sparse.csr_array((np.ones(len(index)), (self.rows, np.arange(len(index))))) @ pieces

    def _hazard(self, direct: Array) -> Array:
        values = log_linear(direct, self.parts)
        return np.exp(values, out=values)

    def _integrate(self, at_nodes: Array) -> Array:
        """(..., profiles, nodes) -> (..., n)."""
        table = np.concatenate([at_nodes, at_nodes @ self.running], axis=-1)
        if table.ndim == 2:
            return self.operator @ table.ravel()
        return (self.operator @ table.reshape(len(table), -1).T).T

    def _mass(self, direct: Array, weights: Array) -> Array:
        """What each node of each profile adds to the weighted sum of integrals."""
        table = (self.adjoint @ weights).reshape(self.profiles, -1)
        nodes = len(self.running)
        return (table[:, :nodes] + table[:, nodes:] @ self.running.T) * self._hazard(direct)
