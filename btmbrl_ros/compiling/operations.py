"""The instructions of a tape. Each is a row (operation, out, count, a, b, c, p, q, r).

`out`, `a`, `b` and `c` are the addresses of dense arrays of floats, in which true is 1.
"""

from enum import IntEnum, auto


class Op(IntEnum):
    """Those that are named as a ufunc of NumPy apply it to `count` elements."""

    #: The elements whose addresses are in the tape's table, from its place p on.
    gather = 0
    add = auto()
    subtract = auto()
    multiply = auto()
    divide = auto()
    maximum = auto()
    minimum = auto()
    absolute = auto()
    negative = auto()
    less = auto()
    less_equal = auto()
    equal = auto()
    sqrt = auto()
    where = auto()
    #: `count` products (p, q) @ (q, r).
    matmul = auto()
    #: Of an array (count, p, q), over its second axis.
    sum = auto()
    max = auto()
    min = auto()
    #: `count` systems (p, p) with q right sides; and one whose unknowns c are chosen from p.
    solve = auto()
    solve_within = auto()
    #: Of one matrix (p, p). `eigh` gives the eigenvalues, and then the eigenvectors.
    cholesky = auto()
    eigh = auto()
    #: Non-negative least squares, for a matrix (p, q).
    nnls = auto()
    fmax = auto()
    fmin = auto()
    power = auto()
    copysign = auto()
    arctan2 = auto()
    hypot = auto()
    sign = auto()
    rint = auto()
    exp = auto()
    expm1 = auto()
    log = auto()
    log1p = auto()
    sin = auto()
    cos = auto()
    tan = auto()
    tanh = auto()
    arctan = auto()
    arctanh = auto()
