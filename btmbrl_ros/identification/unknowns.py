"""What a fit may change, and its Gaussian prior:  p = p⁰ + Bz,  z ~ N(0, I).

p is θ. For a described arm there follow n rotor inertias, n torque offsets, a correction to the ten
parameters of each link, and the share of each link's weight that a robot fails to carry itself.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from btmbrl_ros.errors import InputError
from btmbrl_ros.identification.motion import Motion
from btmbrl_ros.models.base import Model
from btmbrl_ros.models.urdf import defaults, limits
from btmbrl_ros.models.urdf.bodies import Body, possible
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.models.urdf.prior import LINK_ERROR, ROTOR_SECONDS
from btmbrl_ros.problem.bounds import Prior
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array

#: The deviation of a torque offset, as a share of the torque limit. A choice: that of friction.
_OFFSET = 0.05
#: The deviation of a link's centre of mass, as a share of its size, and of its inertia, as a share
#: of the largest moment. Choices: many descriptions take a link for a uniform cylinder.
_CENTRE, _INERTIA = 0.1, 0.3
#: Every link may be off as if it had this size, m, and this share of the links' mean mass. Choices.
_SMALLEST, _LIGHTEST = 0.1, 0.01


class Parts(NamedTuple):
    """Where each kind of unknown lies in p. All but `theta` are empty without a description."""

    theta: slice
    payload: slice
    rotors: slice
    offsets: slice
    links: slice
    weights: slice

    @classmethod
    def of(cls, model: Model) -> 'Parts':
        n, p = model.inputs * isinstance(model, UrdfArm), model.parameters
        ends = (p + n * np.array([0, 1, 2, 12, 13])).tolist()
        return cls(slice(0, p), slice(p - 10 * bool(n), p), *map(slice, ends, ends[1:]))


class Unknowns(NamedTuple):
    """`guess` is p⁰ and `basis` is B, which is diagonal but for the links."""

    model: Model
    parts: Parts
    guess: Array
    basis: Array
    #: The range of θ, followed by that of any rotors.
    prior: Prior
    #: For each link, the ten parameters of a strictly possible body near the described one.
    bodies: Array

    def mask(self, *parts: slice) -> Array:
        """Return which unknowns belong to these parts."""
        chosen = np.zeros(len(self.guess), bool)
        for part in parts:
            chosen[part] = True
        return chosen


def unknowns(config: Config, motion: Motion) -> Unknowns:
    """Return the unknowns. Limits only scale the prior, so the log stands in for missing ones."""
    model, parts = config.model, Parts.of(config.model)
    if not isinstance(model, UrdfArm):
        prior = _theta_prior(config, model.defaults(config))
        return Unknowns(model, parts, prior.initial, np.diag(prior.deviation), prior, np.zeros(0))
    n, peaks = model.inputs, np.maximum(np.maximum(-motion.lowest, motion.highest), 0.1)
    stated = np.array(limits.believable(model.chain, config))
    speed, effort = np.where(stated > 0, stated, peaks.reshape(3, n)[1:] * [[1], [10]])
    theta = _theta_prior(
        config, defaults.prior(model.chain, model.payload_prior, config, effort, speed)
    )
    rotors = (each[:n] for each in model.extra_prior(effort))
    prior = Prior(*map(np.append, theta, rotors))
    bodies, bases = zip(*(_link_prior(model, index) for index in range(n)), strict=True)
    weights = np.eye(n) * LINK_ERROR / np.sqrt(3) * (not model.own_weight)
    spread = np.append(prior.deviation, _OFFSET * effort)
    # A first guess of zero has no range, but the rotor is fitted all the same.
    spread[parts.rotors] += (spread[parts.rotors] == 0) * ROTOR_SECONDS * effort / np.sqrt(3)
    basis = block_diag(np.diag(spread), *bases, weights)
    guess = np.concatenate([prior.initial, model.offsets, np.zeros(11 * n)])
    return Unknowns(model, parts, guess, basis, prior, np.array(bodies))


def _theta_prior(config: Config, found: dict[str, Array]) -> Prior:
    names = ('theta.lower', 'theta.upper', 'theta.initial')
    lower, upper, guess = (
        found.get(name) if config[name] is None else config[name] for name in names
    )
    if lower is None or upper is None:
        raise InputError(f"theta.lower, theta.upper: must be given for '{config['model']}'")
    lower, upper = np.array(lower, float), np.array(upper, float)
    for name in np.array(config.model.parameter_names)[lower > upper]:
        raise InputError(f'theta.lower: the value for {name} is above theta.upper')
    guess = np.clip((lower + upper) / 2 if guess is None else guess, lower, upper)
    return Prior(lower, upper, guess)


def _link_prior(model: UrdfArm, index: int) -> tuple[Array, Array]:
    """Return a possible body near a link, and how its ten parameters change with one deviation of
    its density, of each coordinate of its centre, and of each element of its inertia."""
    described, joint = model.links[index], model.chain.joints[index]
    centre = Body.of(described).centre
    onward = [each.origin[:3, 3] for each in model.chain.description.children(joint.child)]
    size = max(_SMALLEST, *np.linalg.norm([centre, *onward], axis=1))
    filler = Body.ball(_LIGHTEST * model.links[:, 0].mean() + 1e-6, centre, size).parameters()
    near = possible(described, size) + filler
    body = Body.of(near)
    shifts = [
        body._replace(centre=body.centre + step).parameters() - near
        for step in _CENTRE * size * np.eye(3)
    ]
    moments = _INERTIA * np.linalg.eigvalsh(body.inertia)[-1] * np.eye(10)[4:]
    return near, np.array([near * LINK_ERROR / np.sqrt(3), *shifts, *moments]).T
