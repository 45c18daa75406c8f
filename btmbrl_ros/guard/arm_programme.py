"""One sample's programme for an arm: its conditions, its solution, and what that says of the
promise."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.guard.arm import Corridor, arm_conditions
from btmbrl_ros.guard.observer import Dynamics
from btmbrl_ros.guard.projection import Conditions, attempt
from btmbrl_ros.support.arrays import Array


class Alarms(NamedTuple):
    """For each joint: how far it is beyond what can be saved, in margins, and whether a torque
    breaks its conditions by more than their leeway."""

    overshoot: Array
    short: Array


def alarms(conditions: Conditions, u: Array) -> Alarms:
    """Return what these conditions say of the state and of the torque u."""
    short: Any = (np.maximum(conditions.violation(u), 0) > conditions.leeway).any(axis=(0, 1))
    return Alarms((conditions.excess / conditions.margin).max(axis=0), short)


class ArmProgramme:
    """`example` and `heights` give the shapes of what `solve` will get."""

    def __init__(self, corridor: Corridor, example: Dynamics, heights: Array | None) -> None:
        self._tries = [Compiled(partial(_solve, corridor, soft)) for soft in (False, True)]
        for each in self._tries:
            each.prepare(
                example.steady, np.zeros((2, len(example.steady))), 0.0, False, heights, *example
            )

    def solve(
        self,
        wanted: Array,
        bounds: Array,
        error: float,
        holding: bool,
        heights: Array | None,
        dynamics: Dynamics,
    ) -> tuple[Array, Alarms, tuple[Array, Conditions] | None]:
        """Return the torque within the bounds that is nearest to the wanted one and meets the
        conditions, or else the one that breaks them least; and its alarms. Beside planes, also
        return what `arm_conditions` does, which describes the other arguments."""
        for each in self._tries:
            found, u, overshoot, short, *rest = each(
                wanted, bounds, error, holding, heights, *dynamics
            )
            if found:
                return (
                    u,
                    Alarms(overshoot, short),
                    (rest[0], Conditions(*rest[1:])) if rest else None,
                )
        raise ArithmeticError('no torque was found')


def _solve(
    corridor: Corridor,
    soft: bool,
    wanted: Array,
    bounds: Array,
    error: float,
    holding: bool,
    heights: Array | None,
    *dynamics: Any,
) -> tuple[Any, ...]:
    situation = Dynamics(*dynamics), wanted, error, holding, heights
    wanted, conditions = arm_conditions(corridor, *situation)
    u, found = attempt(wanted, conditions, bounds[0], bounds[1], soft)
    return found, u, *alarms(conditions, u), *(() if heights is None else (wanted, *conditions))
