"""What is assumed of friction, payload, rotors and links before the arm has moved."""

import itertools

import numpy as np

from btmbrl_ros.models.urdf.bodies import TENSOR, Body, possible
from btmbrl_ros.support.arrays import Array

#: Friction lies between these multiples of the description's. This and the next are choices for a
#: typical arm; `theta.lower` and `theta.upper` replace them.
FRICTION_FACTORS = (0.5, 2.0)
#: Whatever the description says, viscous friction at the speed limit and Coulomb friction may take
#: these shares of the torque limit. A real UR10e has up to 0.40 and 0.065.
FRICTION_SHARES = (0.45, 0.08)
#: Below this share of the torque limit, a described friction is taken for a placeholder.
_PLACEHOLDER = 0.005
#: A rotor's inertia is at most this many s² times the torque limit. The FR3 has up to 0.006, the
#: UR10e 0.013, and hobby servos about 0.015.
ROTOR_SECONDS = 0.02
#: The share by which `drive.rotor_inertia`, a link's mass and a torque constant may be off. The
#: last two are assumed: no figures are published.
ROTOR_ERROR, LINK_ERROR, GAIN_ERROR = 0.5, 0.15, 0.1
#: How far, in m along each axis, a payload's centre may lie from the last link's frames.
PAYLOAD_OFFSET = 0.1
#: The radius, in m, of the solid ball that has its largest inertia about that centre.
PAYLOAD_RADIUS = 0.08


def friction_range(
    described: Array, effort: Array, speed: Array, compensated: bool = False
) -> tuple[Array, Array]:
    """Return the bounds of the n viscous and n Coulomb frictions. A robot's own compensation may
    leave anything from none of them to all."""
    whole = np.concatenate([effort / speed, effort])
    low, high = FRICTION_FACTORS
    upper = np.maximum(high * described, np.repeat(FRICTION_SHARES, len(effort)) * whole)
    believed = (described >= _PLACEHOLDER * whole) & (not compensated)
    return np.where(believed, low * described, 0.0), upper


def rotor_range(guess: Array, trusted: bool, effort: Array) -> tuple[Array, Array]:
    """Return the bounds of the rotors' inertias. Descriptions can be off by a factor of three."""
    if trusted:
        return guess / (1 + ROTOR_ERROR), guess / (1 - ROTOR_ERROR)
    return 0 * guess, np.maximum(2 * guess, ROTOR_SECONDS * effort)


class PayloadPrior:
    """A compact body whose centre lies in a box around the tool frames."""

    def __init__(self, tool_points: Array) -> None:
        #: Where a payload is by default: at the furthest tool frame.
        self.tool = tool_points[np.linalg.norm(tool_points, axis=1).argmax()]
        #: Opposite corners of the box, in the last link's frame.
        self.near = tool_points.min(axis=0) - PAYLOAD_OFFSET
        self.far = tool_points.max(axis=0) + PAYLOAD_OFFSET
        #: The distance to the furthest corner.
        self.reach = float(np.linalg.norm(np.maximum(-self.near, self.far)))

    def range(self, heaviest: float) -> tuple[Array, Array]:
        """Return the bounds of the ten parameters, for a mass of up to `heaviest` kg."""
        balls = np.array([ball(heaviest, c) for c in _corners(self.near, self.far)])
        lower, upper = np.minimum(balls.min(axis=0), 0), balls.max(axis=0)
        # A body of another shape has products of inertia about its own centre.
        products = [4 + k for k, (i, j) in enumerate(TENSOR.values()) if i != j]
        spread = ball(heaviest, np.zeros(3))[4] / 2
        lower[products] -= spread
        upper[products] += spread
        return lower, upper

    def draw(self, random: np.random.Generator, heaviest: float = 1.0) -> Array:
        """Return the ten parameters of a ball with uniformly random mass, centre and radius."""
        mass, radius = random.uniform(0, (heaviest, PAYLOAD_RADIUS))
        return Body.ball(mass, random.uniform(self.near, self.far), radius).parameters()

    def extremes(self, lower: Array, upper: Array) -> Array:
        """Return the lightest payload in a range, then the heaviest with each extreme centre."""
        found = [np.clip(0.0, lower, upper)]
        if upper[0] > 0:
            for centre in _corners(lower[1:4] / upper[0], upper[1:4] / upper[0]):
                found.append(np.clip(ball(upper[0], centre), lower, upper))
        unique = {row.tobytes(): possible(row, self.reach) for row in found}
        return np.array(list(unique.values()))


def ball(mass: float, centre: Array) -> Array:
    """Return the ten parameters of the bulkiest payload with this mass and centre."""
    return Body.ball(mass, centre, PAYLOAD_RADIUS).parameters()


def _corners(near: Array, far: Array) -> Array:
    return np.array(list(itertools.product(*zip(near, far, strict=True))))
