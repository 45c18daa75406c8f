"""The instructions of a tape. Each is a row (operation, out, count, a, b, c, p, q, r).

`out`, `a`, `b` and `c` are the addresses of dense arrays of floats, in which true is 1.
"""

from enum import IntEnum, auto

#: So many elements are worked on at once. An instruction may read and write up to so many, less
#: one, beyond the end of an array.
WIDTH = 8


class Op(IntEnum):
    """Those that are named as a ufunc of NumPy apply it to `count` elements. Then p, q and r are 1,
    or 0 for an operand that is one number."""

    add = 0
    subtract = auto()
    multiply = auto()
    divide = auto()
    maximum = auto()
    minimum = auto()
    fmax = auto()
    fmin = auto()
    absolute = auto()
    negative = auto()
    less = auto()
    less_equal = auto()
    equal = auto()
    sqrt = auto()
    where = auto()
    copysign = auto()
    rint = auto()
    exp = auto()
    expm1 = auto()
    tanh = auto()
    log1p = auto()
    arctanh = auto()
    #: From here on, one element at a time.
    power = auto()
    arctan2 = auto()
    hypot = auto()
    sign = auto()
    log = auto()
    sin = auto()
    cos = auto()
    tan = auto()
    arctan = auto()
    #: The elements whose addresses are in the tape's table, from its place p on.
    gather = auto()
    #: The same for `count` runs of up to `WIDTH` elements. The table has the place of each in the
    #: result, and its first address, or the complement of an address that it repeats.
    copy = auto()
    #: `count` products (p, q) @ (q, r).
    matmul = auto()
    #: Of an array (count, p, q), over its second axis.
    sum = auto()
    max = auto()
    min = auto()
    cumsum = auto()
    #: If a is false: go on at the instruction p; or give up.
    skip = auto()
    require = auto()
    #: Give up unless `count` elements are finite, and else copy them to the start of the memory.
    commit = auto()
    #: `count` systems (p, p) with q right sides; and one whose unknowns c are chosen from p.
    solve = auto()
    solve_within = auto()
    #: Of one matrix (p, p). `eigh` gives the eigenvalues, and then the eigenvectors.
    cholesky = auto()
    eigh = auto()
    #: Non-negative least squares, for a matrix (p, q).
    nnls = auto()
