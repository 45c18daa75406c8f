"""The model interface: ẋ = f₁(x) + f₂(x)θ + (g(x) + g₂(x)θ)u."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from btmbrl_ros.support.arrays import Floats, apply


class Model(ABC):
    """A system that is affine in its unknown parameters θ and in its input u.

    A model of your own sets the three sizes and writes `terms`; the rest follows from them.
    """

    #: The lengths n of x, m of u and p of θ.
    states: int
    inputs: int
    parameters: int

    #: Whether the input gain is free of θ, as the laws of the paper assume.
    known_gain = True
    #: Whether its terms may be recorded once, and then played by compiled code. Each class must say
    #: so itself, since its terms may then depend on nothing that changes.
    compiles = False
    #: Whether an unset goal means the first measured pose, and not zero.
    holds_first_pose = False
    #: What the user should know about how the model was made, as sentences.
    notes: tuple[str, ...] = ()
    #: What a built-in model learns beside θ. Where a method takes θ, these may follow it.
    extra_names: tuple[str, ...] = ()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.compiles = vars(cls).get('compiles', False)
        if cls.gain_terms is not Model.gain_terms:
            cls.known_gain = False

    @abstractmethod
    def terms(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Return f₁ (N, n), f₂ (N, n, p) and g (N, n, m) for a batch of states x (N, n)."""

    def gain_terms(self, x: Floats) -> Floats | None:
        """Return g₂ (N, n, m, p), if θ enters the input gain."""
        return None

    @property
    def state_names(self) -> tuple[str, ...]:
        """A name for each element of x."""
        return tuple(f'x{i + 1}' for i in range(self.states))

    @property
    def input_names(self) -> tuple[str, ...]:
        """A name for each element of u."""
        return tuple(f'u{i + 1}' for i in range(self.inputs))

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """A name for each element of θ."""
        return tuple(f'theta{i + 1}' for i in range(self.parameters))

    @property
    def goal_names(self) -> tuple[str, ...]:
        """The leading elements of x, which a goal gives. The others are zero at the goal."""
        return self.state_names

    @property
    def state_units(self) -> tuple[str, ...]:
        """The unit of each element of x, or ''. Summaries and figures show them."""
        return ('',) * self.states

    @property
    def input_units(self) -> tuple[str, ...]:
        """The unit of each element of u, or ''."""
        return ('',) * self.inputs

    @property
    def parameter_units(self) -> tuple[str, ...]:
        """The unit of each element of θ, or ''."""
        return ('',) * self.parameters

    def defaults(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return values for the parameters that are None in the configuration `values`."""
        return {}

    def extra_prior(self, effort: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the lower and upper bounds of the extras, and their first guess."""
        return np.zeros(0), np.zeros(0), np.zeros(0)

    def unresolved(self, theta: Floats, delay: float) -> Floats:
        """Return a deviation of θ and the extras that no data remove, for this `max_delay`."""
        return np.zeros(len(theta))

    def remedy(self, index: int, above: bool) -> str:
        """Say what to change if the data put an element of θ or of the extras beyond its range."""
        return 'raise theta.upper' if above else 'lower theta.lower'

    def affine(self, x: Floats, theta: Floats) -> tuple[Floats, Floats]:
        """Return the drift (N, n) and the input gain (N, n, m) at θ."""
        known, regressor, gain = self.terms(x)
        uncertain = self.gain_terms(x)
        return known + regressor @ theta, gain if uncertain is None else gain + uncertain @ theta

    def rate(self, x: Floats, u: Floats, theta: Floats) -> Floats:
        """Return ẋ for one state."""
        drift, gain = self.affine(x[None], theta)
        return drift[0] + gain[0] @ u

    def trim(self, x: Floats, theta: Floats) -> Floats:
        """Return the input (N, m) that comes closest to keeping each state where it is."""
        drift, gain = self.affine(x, theta)
        return -apply(np.linalg.pinv(gain), drift)

    def physical(self, theta: Floats) -> Floats:
        """Return physically possible parameters near θ, which lies in the prior range."""
        return theta
