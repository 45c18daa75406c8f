"""The rigid-body terms of a described arm."""

import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from btmbrl_ros.compiling.branches import recorded
from btmbrl_ros.errors import InputError, require
from btmbrl_ros.models.arm import SLIDING, TURNING, Arm, Rigid
from btmbrl_ros.models.urdf import bodies, defaults
from btmbrl_ros.models.urdf.chain import Chain
from btmbrl_ros.models.urdf.newton_euler import NewtonEuler, as_rigid, body_torques
from btmbrl_ros.models.urdf.prior import GAIN_ERROR, LINK_ERROR, PayloadPrior, rotor_range
from btmbrl_ros.support.arrays import Array

#: The spatial inertia per unit of each inertial parameter, (10, 6, 6).
_UNITS = np.array([bodies.spatial(unit) for unit in np.eye(10)])
_EXTRAS = ('rotor inertia', 'link mass error', 'torque error')
# Pinocchio works in buffers that belong to the model, which threads may share.
_BUFFERS = threading.Lock()


class UrdfArm(Arm):
    """θ is n viscous and n Coulomb frictions, then ten parameters of a payload on the last link.

    The extras are n rotor inertias, n errors δ of the links' masses and n errors κ of the motors:

        u = (1 + κ)∘(torque of the payload and the links, each times 1 + δ) + rotor∘v̇ + friction

    So rotors and friction are in units of the command. `rigid` leaves κ out of the inertia, which
    stays symmetric. Without `own_weight`, the robot carries its links as they are described.
    """

    holds_first_pose = True
    sticks = compiles = True
    torque_error = GAIN_ERROR
    #: rad/s. A choice: sharp enough to stand for dry friction, and smooth for the rollouts.
    slip_speed = 0.02

    def __init__(
        self, chain: Chain, own_weight: bool = True, rotors: Sequence[float] | None = None
    ) -> None:
        names = tuple(joint.name for joint in chain.joints)
        super().__init__(names, tuple(f'payload {name}' for name in bodies.NAMES))
        self.chain, self.own_weight, n = chain, own_weight, len(names)
        self.units = tuple(SLIDING if j.kind == 'prismatic' else TURNING for j in chain.joints)
        self.extra_names = tuple(f'{name} {kind}' for kind in _EXTRAS for name in names)
        if rotors is not None and len(rotors) not in (1, n):
            raise InputError(f'drive.rotor_inertia: expected {n} values, got {len(rotors)}')
        #: The first guess of the rotors' inertias, and the commands that give no torque.
        self.rotors = np.resize(rotors or [joint.rotor for joint in chain.joints], n)
        self.offsets = np.array([joint.offset for joint in chain.joints])
        self._trusted = rotors is not None
        #: The URDF, with any macros expanded. As the parameter `urdf`, it gives this model again.
        self.description = chain.description.text
        self.payload_prior = PayloadPrior(chain.tool_points())
        #: What was decided for the user, one sentence each.
        self.notes: tuple[str, ...] = ()
        self._pin = require('pinocchio', 'urdf')
        self._bare, indices = _assemble(self._pin, chain)
        self._loaded, self._data = self._bare.copy(), self._bare.createData()
        self._indices, self._last = indices, chain.joints.index(chain.last)
        #: The ten parameters of what each joint carries, in its frame, (n, 10).
        self.links = np.array([self._bare.inertias[i].toDynamicParameters() for i in indices])
        self._set_links(self._bare, self.links)  # Rounded as the loaded model is, so they cancel.
        self._dynamics = _newton_euler(self._bare, indices, chain)
        # The bodies of `rigid_parts`, and the joints that carry them.
        self._bodies = np.array([*_UNITS, *map(bodies.spatial, self.links)])
        self._carriers = np.append(np.full(10, self._last), np.arange(n))
        # Pinocchio's order is that of the tree, which need not be the order of the commands.
        self._from_tree = np.array(indices) - 1
        to_tree = np.argsort(self._from_tree)
        self._to_tree = np.concatenate([to_tree, to_tree + self.inputs])
        self._reordered = indices != sorted(indices)
        self._load, self._drive = b'', (np.zeros((n, n)), np.ones(n))
        self._rotor_parts = np.eye(n)[..., None] * np.eye(n, n + 3)
        self._parts: tuple[bytes, Rigid] | None = None
        self._check_inertia()

    def defaults(self, values: Mapping[str, Any]) -> dict[str, Any]:
        self.notes = defaults.notes(self.chain, values)
        return {'joints': self.joints, **defaults.derive(self.chain, self.payload_prior, values)}

    def extra_prior(self, effort: Array) -> tuple[Array, Array, Array]:
        """An error of the last link cannot be told from a payload, and is left to that."""
        errors = np.repeat([LINK_ERROR, GAIN_ERROR], self.inputs)
        errors[self._last] = 0
        lower, upper = rotor_range(self.rotors, self._trusted, effort)
        return (
            np.append(lower, -errors),
            np.append(upper, errors),
            np.append(self.rotors, 0 * errors),
        )

    def unresolved(self, theta: Array, delay: float) -> Array:
        """All is seen through the motors' errors. The last link may differ from its description in
        any way, which looks like a payload. And late viscous friction looks like inertia."""
        n, (mass, *_, xx, _, yy, _, _, zz) = self.inputs, self.links[self._last]
        spread = abs(xx + yy + zz) / 2
        rest = np.zeros(len(theta), like=theta)
        sizes = np.repeat([mass, abs(mass * spread / 3) ** 0.5, spread / 2], [1, 3, 6])
        rest[self.states : self.parameters] = LINK_ERROR / 3**0.5 * sizes
        rest[self.parameters : -self.states] = theta[:n] * delay / 2
        return np.hypot(
            rest, GAIN_ERROR / 3**0.5 * theta * (np.arange(len(theta)) < self.parameters + n)
        )

    def remedy(self, index: int, above: bool) -> str:
        if index < self.states:
            below = 'lower theta.lower, or if that is zero, check the description and max_delay'
            return super().remedy(index, above) if above else below
        if index < self.parameters:
            heavier = above or index > self.states
            return 'raise max_payload' if heavier else 'the description is too heavy; correct it'
        if index < self.parameters + self.inputs:
            return 'correct drive.rotor_inertia'
        return 'check the payload, drive.torque_scale and the description (btmbrl identify --links)'

    def extras(self, theta: Array) -> Array:
        """Return the rows rotor, δ and κ that follow θ, or else their first guess."""
        given = theta[self.parameters :]
        return (given if given.size else np.pad(self.rotors, (0, self.states))).reshape(3, -1)

    def rigid(self, x: Array, theta: Array) -> Rigid:
        terms, (rotors, gain) = (self._recorded if recorded(x) else self._by_pinocchio)(x, theta)
        return Rigid(
            terms.inertia + rotors, gain * terms.coriolis, gain * terms.gravity + self.offsets
        )

    def _by_pinocchio(self, x: Array, theta: Array) -> tuple[Rigid, tuple[Array, Array]]:
        """Return the terms of the links and the payload, the rotors' inertia, and 1 + κ."""
        n, data, pin = self.inputs, self._data, self._pin
        x = self._in_tree_order(x)
        inertia, (bias, gravity) = np.empty((len(x), n, n)), np.empty((2, len(x), n))
        with _BUFFERS:
            model = self._loaded_with(theta)
            for i, (q, v) in enumerate(zip(x[:, :n], x[:, n:], strict=True)):
                inertia[i] = pin.crba(model, data, q)
                bias[i] = pin.nonLinearEffects(model, data, q, v)
                gravity[i] = pin.computeGeneralizedGravity(model, data, q)
            felt = self._felt(x, gravity)
            return self._in_command_order(inertia, bias - gravity, felt), self._drive

    def _recorded(self, x: Array, theta: Array) -> tuple[Rigid, tuple[Array, Array]]:
        """Return the same in array code, which is the faster only from a tape."""
        (links, drive), columns = self._unknown_parts(theta), self._dynamics.motion(x)
        spatial = (links @ _UNITS.reshape(10, 36)).reshape(-1, 6, 6)
        inertia, coriolis, gravity = as_rigid(body_torques(columns, spatial).sum(axis=1))
        if not self.own_weight:
            bare = body_torques(columns, self._bodies[10:]).sum(axis=1)
            gravity = gravity - as_rigid(bare).gravity
        return Rigid(inertia, coriolis, gravity), drive

    def trim(self, x: Array, theta: Array) -> Array:
        if recorded(x):
            return super().trim(x, theta)
        x = self._in_tree_order(x)
        with _BUFFERS:
            gravity = self._felt(x, self._gravity(self._loaded_with(theta), x))
            return self._drive[1] * gravity[:, self._from_tree] + self.offsets

    def rigid_parts(self, x: Array) -> Rigid:
        """The parts are the bare arm, the ten of the payload, n of the rotors and n of δ."""
        key, known = None if recorded(x) else x.tobytes(), self._parts
        if known is not None and known[0] == key:
            return known[1]
        torques = body_torques(self._dynamics.motion(x[None])[0, self._carriers], self._bodies)
        payload, links = torques[:10], torques[10:]
        torques = np.concatenate([links.sum(axis=0)[None], payload, self._rotor_parts, links])
        parts = as_rigid(torques)
        parts.gravity[0] = self.own_weight * parts.gravity[0] + self.offsets
        parts = parts._replace(inertia=parts.inertia.copy())
        if key is not None:
            self._parts = key, parts
        return parts

    def link_weight(self, x: Array) -> Array:
        return self.rigid_parts(x).gravity[-self.inputs :].sum(axis=0)

    def link_regressors(self, x: Array) -> tuple[Array, Array, Array]:
        """Return, for one state, each link's Jacobian (n, 6, n) in its own frame, and the Coriolis
        and the gravity torques per unit of its ten parameters, each (n, n, 10)."""
        n, model, data, pin, order = self.inputs, self._bare, self._data, self._pin, self._from_tree
        x, rest = self._in_tree_order(x), np.zeros(n)
        with _BUFFERS:
            torques = np.array(
                [
                    pin.computeJointTorqueRegressor(model, data, x[:n], v, rest).copy()
                    for v in (x[n:], rest)
                ]
            )
            pin.computeJointJacobians(model, data, x[:n])
            jacobians = np.array(
                [pin.getJointJacobian(model, data, i, pin.LOCAL) for i in self._indices]
            )
        jacobians, torques = jacobians.reshape(n, 6, n), torques.reshape(2, n, n, 10).swapaxes(1, 2)
        if self._reordered:
            jacobians, torques = jacobians[..., order], torques[:, order[:, None], order]
        return jacobians, torques[0] - torques[1], torques[1]

    def physical(self, theta: Array) -> Array:
        payload = theta[self.states : self.parameters]
        nearest = bodies.possible(payload, self.payload_prior.reach)
        if nearest is payload:
            return theta
        return np.concatenate([theta[: self.states], nearest, theta[self.parameters :]])

    def payloads(self, lower: Array, upper: Array) -> Array:
        """Return (K, 10) possible payloads at the extremes of a range of θ, the lightest first."""
        part = slice(self.states, self.parameters)
        return self.payload_prior.extremes(lower[part], upper[part])

    def lightest(self, lower: Array) -> Array:
        """The links count as lighter than the prior's, since motors may be stronger too."""
        rotors, bare = self.extras(lower)[0], (1 - LINK_ERROR) / (1 + GAIN_ERROR)
        return np.concatenate([[bare], np.zeros(10), rotors, 0 * rotors])

    def heaviest(self, lower: Array, upper: Array) -> Array:
        rest = np.pad(self.extras(upper)[0], (0, self.states))
        return np.array(
            [[*lower[: self.states], *each, *rest] for each in self.payloads(lower, upper)]
        )

    def _loaded_with(self, theta: Array) -> Any:
        if theta[self.states :].tobytes() != self._load:
            links, self._drive = self._unknown_parts(theta)
            self._set_links(self._loaded, links)
            self._load = theta[self.states :].tobytes()
        return self._loaded

    def _unknown_parts(self, theta: Array) -> tuple[Array, tuple[Array, Array]]:
        """Return the links' parameters with the payload, the rotors' inertia, and 1 + κ."""
        rotors, errors, gains = self.extras(theta)
        payload = np.eye(self.inputs)[self._last, :, None] * theta[self.states : self.parameters]
        return self.links * (1 + errors[:, None]) + payload, (np.diag(rotors), 1 + gains)

    def _set_links(self, model: Any, links: Array) -> None:
        for index, (mass, *rest) in zip(self._indices, links, strict=True):
            link = np.array([mass or 1e-12, *rest])  # Pinocchio divides by the mass.
            model.inertias[index] = self._pin.Inertia.FromDynamicParameters(link)

    def _gravity(self, model: Any, x: Array) -> Array:
        gravity = np.empty((len(x), self.inputs))
        for i, q in enumerate(x[:, : self.inputs]):
            gravity[i] = self._pin.computeGeneralizedGravity(model, self._data, q)
        return gravity

    def _felt(self, x: Array, gravity: Array) -> Array:
        return gravity if self.own_weight else gravity - self._gravity(self._bare, x)

    def _in_tree_order(self, x: Array) -> Array:
        return np.ascontiguousarray(x[..., self._to_tree] if self._reordered else x, dtype=float)

    def _in_command_order(self, inertia: Array, coriolis: Array, gravity: Array) -> Rigid:
        if not self._reordered:
            return Rigid(inertia, coriolis, gravity)
        order = self._from_tree
        return Rigid(inertia[:, order[:, None], order], coriolis[:, order], gravity[:, order])

    def _check_inertia(self) -> None:
        """Refuse an arm in which some motion has no inertia, so that no torque is safe."""
        x = np.random.default_rng(0).uniform(-1, 1, (4, self.states))
        values, motions = np.linalg.eigh([self.rigid_parts(each).inertia[0] for each in x])
        worst = values[:, 0].argmin()
        if not values[worst, 0] > 1e-12:
            joint = self.chain.joints[np.abs(motions[worst, :, 0]).argmax()]
            raise InputError(
                f"joint '{joint.name}' moves no inertia; give the link '{joint.child}' an "
                '<inertial> with a positive mass and inertia, or leave the joint out of joints'
            )


def _newton_euler(model: Any, indices: list[int], chain: Chain) -> NewtonEuler:
    parents = [indices.index(p) if (p := model.parents[i]) else -1 for i in indices]
    axes = [np.roll([*j.axis, 0, 0, 0], 0 if j.kind == 'prismatic' else 3) for j in chain.joints]
    homes = [model.jointPlacements[i].inverse().action for i in indices]
    return NewtonEuler(parents, np.array(axes), np.array(homes), np.argsort(indices).tolist())


def _assemble(pin: Any, chain: Chain) -> tuple[Any, list[int]]:
    """Return Pinocchio's model with the locked links merged, and the index of each joint."""
    model, indices = pin.Model(), {}
    model.gravity.linear = np.array([0, 0, -bodies.GRAVITY])
    carriers = {chain.description.root: (0, np.eye(4))}
    for joint in chain.description.joints.values():
        index, frame = carriers[joint.parent]
        frame = frame @ chain.origin(joint)
        if joint in chain.joints:
            slides = joint.kind == 'prismatic'
            kind = pin.JointModelPrismaticUnaligned if slides else pin.JointModelRevoluteUnaligned
            index = model.addJoint(index, kind(*joint.axis), pin.SE3(frame), joint.name)
            indices[joint], frame = index, np.eye(4)
        carriers[joint.child] = index, frame
        mass, centre, inertia = chain.description.links[joint.child].moved(frame)
        body = pin.Inertia(mass, centre, np.eye(3))
        body.inertia = (inertia + inertia.T) / 2
        model.appendBodyToJoint(index, body, pin.SE3.Identity())
    return model, [indices[joint] for joint in chain.joints]
