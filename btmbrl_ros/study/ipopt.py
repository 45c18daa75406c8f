"""IPOPT, through CasADi, for a program whose functions are written in NumPy."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from btmbrl_ros.errors import require
from btmbrl_ros.support.arrays import Array

casadi = require('casadi', 'study')

_OPTIONS = {
    'print_level': 0,
    'sb': 'yes',
    'max_iter': 300,
    'tol': 1e-7,
    'acceptable_tol': 1e-5,
    'mu_strategy': 'adaptive',
    'bound_relax_factor': 0.0,
}


class Program(Protocol):
    """Minimise f(w) with g(w) = 0 and lower ≤ w ≤ upper."""

    lower: Array
    upper: Array
    #: Rows and columns of the entries of ∂g/∂w, and of the upper triangle of the Hessian.
    #: An entry may stand twice, and is then the sum.
    jacobian_entries: tuple[Array, Array]
    hessian_entries: tuple[Array, Array]

    def values(self, w: Array) -> tuple[float, Array]:
        """Return f and g."""

    def slopes(self, w: Array) -> tuple[Array, Array]:
        """Return ∇f and the entries of ∂g/∂w."""

    def hessian(self, w: Array, weight: float, multipliers: Array) -> Array:
        """Return the entries of ∇²(weight·f + multipliersᵀg)."""


class Solver:
    """Solves one program from any number of guesses."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._raised: list[BaseException] = []
        size, equations = len(program.lower), int(program.jacobian_entries[0].max()) + 1
        jacobian, pack_jacobian = _pattern(equations, size, *program.jacobian_entries)
        hessian, pack_hessian = _pattern(size, size, *program.hessian_entries)
        w, none, one, g = (casadi.Sparsity.dense(n, 1) for n in (size, 0, 1, equations))

        def gradient(x: Array, _: Array) -> Sequence[Any]:
            return program.values(x)[0], program.slopes(x)[0]

        def constraints(x: Array, _: Array) -> Sequence[Any]:
            return program.values(x)[1], pack_jacobian(program.slopes(x)[1])

        def curvature(x: Array, _: Array, weight: Array, multipliers: Array) -> Sequence[Any]:
            return (pack_hessian(program.hessian(x, weight[0], multipliers)),)

        # CasADi does not keep its callbacks alive, so these attributes must.
        self._values = _Function(lambda x, _: program.values(x), [w, none], [one, g], self._raised)
        self._derivatives = {
            'grad_f': _Function(gradient, [w, none], [one, w], self._raised),
            'jac_g': _Function(constraints, [w, none], [g, jacobian], self._raised),
            'hess_lag': _Function(curvature, [w, none, one, g], [hessian], self._raised),
        }
        x = casadi.MX.sym('w', size)
        objective, residual = self._values(x, casadi.MX(0, 1))
        quiet = dict.fromkeys(('print_time', 'show_eval_warnings', 'calc_lam_p'), False)
        options = {**self._derivatives, **quiet, 'no_nlp_grad': True, 'ipopt': _OPTIONS}
        self._ipopt = casadi.nlpsol(
            'ipopt', 'ipopt', {'x': x, 'f': objective, 'g': residual}, options
        )

    def solve(self, guess: Array) -> tuple[float, Array] | None:
        """Return f and w at a local minimum, or None if none was found."""
        program = self._program
        with _interrupts_to(self._raised):
            found = self._ipopt(x0=guess, lbx=program.lower, ubx=program.upper, lbg=0, ubg=0)
        if self._raised:
            raise self._raised.pop()
        if not self._ipopt.stats()['success']:
            return None
        return float(found['f']), found['x'].full().ravel()


@contextlib.contextmanager
def _interrupts_to(raised: list[BaseException]) -> Iterator[None]:
    """Keep a Ctrl-C for later, since CasADi would take it for a solve that failed."""
    main = threading.current_thread() is threading.main_thread()
    ours = main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, lambda *_: raised.append(KeyboardInterrupt()))
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _pattern(
    height: int, width: int, rows: Array, columns: Array
) -> tuple[Any, Callable[[Array], Array]]:
    """Return a sparsity pattern, and the function that puts entries into its storage order."""
    places, slots = np.unique(columns * height + rows, return_inverse=True)
    pattern = casadi.Sparsity.triplet(
        height, width, (places % height).tolist(), (places // height).tolist()
    )
    return pattern, lambda entries: np.bincount(slots, entries)


class _Function(casadi.Callback):  # type: ignore[name-defined]
    """A NumPy function that CasADi can call.

    IPOPT would swallow an exception. So it goes to `raised`, and NaN ends the solve.
    """

    def __init__(
        self,
        function: Callable[..., Sequence[Any]],
        inputs: list[Any],
        outputs: list[Any],
        raised: list[BaseException],
    ) -> None:
        super().__init__()
        self._function, self._inputs, self._outputs = function, inputs, outputs
        self._raised = raised
        self.construct('numpy', {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> Any:
        return self._inputs[i]

    def get_sparsity_out(self, i: int) -> Any:
        return self._outputs[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        values: Sequence[Any] = [np.nan] * len(results)
        try:
            if not self._raised:
                values = self._function(*(np.frombuffer(a or b'').copy() for a in arguments))
        except BaseException as error:
            self._raised.append(error)
        for result, value in zip(results, values, strict=True):
            if result is not None:
                np.frombuffer(result)[:] = value
        return 0
