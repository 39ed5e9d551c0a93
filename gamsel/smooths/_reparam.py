"""The Demmler-Reinsch change of basis, in named steps."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from gamsel.core._arrays import Array, chunks, dense
from gamsel.core._errors import GamselError


def demmler_reinsch(gram: Array, penalty: Array, constraints: Array) -> Array:
    """The transition matrix T of Bach and Klein's Algorithm 1.

    For Z = B T, Z'Z is diagonal and decreasing, Z'Z / n has trace 1, the penalty T'KT is a
    multiple of the identity, and C T = 0.

    Parameters
    ----------
    gram : array of shape (k, k)
        B'B / n. It may be singular.
    penalty : array of shape (k, k)
        K. It must be positive definite on the null space of `constraints`.
    constraints : array of shape (c, k)
        C, for example (1, x)'B.

    Returns
    -------
    ndarray of shape (k, k - c)
        The matrix T.

    Examples
    --------
    >>> x = np.linspace(-1, 1, 50)
    >>> B = np.vander(x, 5, increasing=True)
    >>> K = np.diag([0.0, 0.0, 1.0, 1.0, 1.0])
    >>> C = B[:, :2].T @ B
    >>> T = gamsel.smooths.demmler_reinsch(B.T @ B / 50, K, C)
    >>> T.shape, np.allclose(C @ T, 0)
    ((5, 3), True)
    """
    free = linalg.null_space(constraints / np.linalg.norm(constraints, axis=1, keepdims=True))
    reduced = free.T @ penalty @ free
    values = np.linalg.eigvalsh(reduced)
    if values[0] <= 1e-15 * values[-1]:
        raise GamselError(
            "The penalty leaves a direction unpenalised that the constraints do not remove. "
            "Only straight lines may be free of penalty."
        )
    # The penalty takes the place of the definite matrix, so that a singular Gram matrix works.
    _, vectors = linalg.eigh(free.T @ gram @ free, reduced)
    return unit_trace(fix_signs(free @ vectors[:, ::-1]), gram)


def fix_signs(transition: Array) -> Array:
    """Make each column's first large entry positive; the largest can be tied by symmetry."""
    large = np.abs(transition) > 0.47 * np.abs(transition).max(axis=0)
    return transition * np.sign(transition[large.argmax(axis=0), np.arange(transition.shape[1])])


def unit_trace(transition: Array, gram: Array) -> Array:
    return transition / np.sqrt(diagonal(transition, gram).sum())


def diagonal(transition: Array, gram: Array) -> Array:
    """The diagonal of T'GT."""
    return np.maximum(((gram @ transition) * transition).sum(axis=0), 0)


def second_moments(rows: Callable[[slice], Any], weights: Array, width: int) -> Array:
    """The weighted mean of b b' over the rows b of a matrix that is built in chunks."""
    total: Any = 0.0
    for part in chunks(len(weights), width):
        matrix = rows(part)
        if sparse.issparse(matrix):
            total = total + dense(matrix.T @ (sparse.diags_array(weights[part]) @ matrix))
        else:
            scaled = matrix * np.sqrt(weights[part, None])
            total = total + scaled.T @ scaled
    return total / weights.sum()


def contrasts(levels: int) -> Array:
    """Orthonormal contrasts of shape (levels, levels - 1), under which no level is special."""
    return linalg.helmert(levels).T * -1
