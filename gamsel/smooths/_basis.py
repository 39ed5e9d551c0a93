"""The contract for a basis of one covariate, and the registry behind `bs=`."""

from abc import ABC, abstractmethod

from gamsel.core._arrays import Array
from gamsel.core._errors import GamselError
from gamsel.core._registry import Registry
from gamsel.smooths._reparam import demmler_reinsch

BASES: Registry["Basis"] = Registry("basis", ("ps", "os", "eilers", "mmr"))


class Basis(ABC):
    """A raw basis and its penalty. gamsel applies the constraints and the scaling.

    A subclass must define its constructor, `matrix` and `penalty`. Keep what the basis learns in
    public attributes that are numbers, text, lists or arrays: those are what `save` writes.

    Parameters
    ----------
    x : array of shape (n,)
        The standardised covariate, with at least three distinct values.
    k : int
        The number of basis functions.
    degree : int
        The formula's `degree`, which a basis may ignore.

    Examples
    --------
    Powers of x, with a penalty on all but the straight line:

    >>> class Powers(gamsel.smooths.Basis):
    ...     def __init__(self, x, k, degree):
    ...         self.k = k
    ...
    ...     def matrix(self, x):
    ...         return np.vander(x, self.k, increasing=True)
    ...
    ...     def penalty(self):
    ...         return np.diag([0.0, 0.0] + [1.0] * (self.k - 2))
    >>> gamsel.register_basis("powers", Powers)
    >>> fitted = gamsel.fit("y ~ sel(x4, bs='powers', k=6)", data, seed=1)
    >>> fitted.selection()["verdict"].to_dict()
    {'x4': 'nonlinear'}
    """

    @abstractmethod
    def __init__(self, x: Array, k: int, degree: int) -> None: ...

    @abstractmethod
    def matrix(self, x: Array) -> Array:
        """Evaluate the basis functions.

        Parameters
        ----------
        x : ndarray of shape (n,)
            Standardised values of the covariate, inside the training range.

        Returns
        -------
        ndarray of shape (n, k)
            The matrix B, with a column for each basis function.
        """

    @abstractmethod
    def penalty(self) -> Array:
        """Give the penalty on the coefficients of the basis functions.

        Returns
        -------
        ndarray of shape (k, k)
            The penalty K. At most the straight lines may be free of penalty.
        """

    def transition(self, gram: Array, constraints: Array) -> Array:
        """Give the matrix that takes B to the nonlinear effect's columns.

        By default it is that of `demmler_reinsch`.

        Parameters
        ----------
        gram : ndarray of shape (k, k)
            B'B / n on the training values.
        constraints : ndarray of shape (2, k)
            (1, x)'B / n on the training values.

        Returns
        -------
        ndarray of shape (k, d)
            The matrix T, where the columns are B T. By default d is k - 2.
        """
        return demmler_reinsch(gram, self.penalty(), constraints)

    def crowding(self, x: Array) -> Array | None:
        """Give each x's knot interval, for bases that suffer when one holds nearly all rows.

        Parameters
        ----------
        x : ndarray of shape (n,)
            The standardised training values.

        Returns
        -------
        ndarray of shape (n,), or None
            The intervals as integers from 0, which let a fit warn if one holds over 90% of the
            rows. None, the default, skips that check.
        """
        return None


def register_basis(name: str, basis: type[Basis]) -> None:
    """Make a subclass of `Basis` available as `sel(x, bs=name)`.

    Register it again before `gamsel.load` in a new process.

    Parameters
    ----------
    name : str
        Any name but "ps", "os", "eilers" and "mmr". Yours wins over any other built-in basis of
        that name.
    basis : type
        The subclass itself, and not an instance.

    Examples
    --------
    >>> class Cubic(gamsel.smooths.Basis):
    ...     def __init__(self, x, k, degree):
    ...         pass
    ...
    ...     def matrix(self, x):
    ...         return np.vander(x, 4, increasing=True)
    ...
    ...     def penalty(self):
    ...         return np.diag([0.0, 0.0, 1.0, 1.0])
    >>> gamsel.register_basis("cubic", Cubic)
    >>> "cubic" in gamsel.smooths.registered_bases()
    True
    """
    if not (isinstance(name, str) and isinstance(basis, type) and issubclass(basis, Basis)):
        raise GamselError("register_basis takes a name and a subclass of gamsel.smooths.Basis.")
    BASES.register(name, basis)


def registered_bases() -> list[str]:
    """List the names that `bs=` accepts.

    Returns
    -------
    list of str
        The names of the built-in bases, and then those that you have registered.

    Examples
    --------
    >>> "ps" in gamsel.smooths.registered_bases()
    True
    """
    return list(BASES)
