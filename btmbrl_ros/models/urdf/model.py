"""The rigid-body terms of a described arm, from Pinocchio."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from btmbrl_ros.errors import InputError, require
from btmbrl_ros.models.arm import Arm, Rigid
from btmbrl_ros.models.urdf import bodies, defaults
from btmbrl_ros.models.urdf.chain import Chain
from btmbrl_ros.models.urdf.prior import PayloadPrior
from btmbrl_ros.support.arrays import Array

#: The spatial inertia per unit of each inertial parameter, (10, 6, 6).
_UNITS = np.array([bodies.spatial(unit) for unit in np.eye(10)])
_UNIT_ROWS = _UNITS.reshape(60, 6)
# Pinocchio works in buffers that belong to the model, which threads may share.
_BUFFERS = threading.Lock()


class UrdfArm(Arm):
    """θ is n viscous and n Coulomb frictions, then ten parameters of a payload on the last link.

    Without `own_weight`, the robot carries its described links, and gravity is the payload's.
    """

    holds_first_pose = True
    sticks = True
    #: rad/s. A choice: sharp enough to stand for dry friction, and smooth for the rollouts.
    slip_speed = 0.02

    def __init__(self, chain: Chain, own_weight: bool = True) -> None:
        names = tuple(joint.name for joint in chain.joints)
        super().__init__(names, tuple(f'payload {name}' for name in bodies.NAMES))
        self.chain, self.own_weight = chain, own_weight
        #: The URDF, with any macros expanded. As the parameter `urdf`, it gives this model again.
        self.description = chain.description.text
        self.payload_prior = PayloadPrior(chain.tool_points())
        #: What was decided for the user, one sentence each.
        self.notes: tuple[str, ...] = ()
        self._pin = require('pinocchio', 'urdf')
        self._bare, indices = _assemble(self._pin, chain)
        self._loaded, self._data = self._bare.copy(), self._bare.createData()
        self._last = indices[chain.joints.index(chain.last)]
        self._link = self._bare.inertias[self._last].toDynamicParameters()
        # Pinocchio's order is that of the tree, which need not be the order of the commands.
        self._from_tree = np.array(indices) - 1
        to_tree = np.argsort(self._from_tree)
        self._to_tree = np.concatenate([to_tree, to_tree + self.inputs])
        self._reordered = indices != sorted(indices)
        self._load = b''
        self._parts: tuple[bytes, Rigid] | None = None
        self._check_inertia()

    def defaults(self, values: Mapping[str, Any]) -> dict[str, Any]:
        self.notes = defaults.notes(self.chain, values)
        return {'joints': self.joints, **defaults.derive(self.chain, self.payload_prior, values)}

    def rigid(self, x: Array, theta: Array) -> Rigid:
        n, data, pin = self.inputs, self._data, self._pin
        x = self._in_tree_order(x)
        inertia, (bias, gravity) = np.empty((len(x), n, n)), np.empty((2, len(x), n))
        with _BUFFERS:
            model = self._carrying(theta)
            for i, (q, v) in enumerate(zip(x[:, :n], x[:, n:], strict=True)):
                inertia[i] = pin.crba(model, data, q)
                bias[i] = pin.nonLinearEffects(model, data, q, v)
                gravity[i] = pin.computeGeneralizedGravity(model, data, q)
            return self._in_command_order(inertia, bias - gravity, self._felt(x, gravity))

    def trim(self, x: Array, theta: Array) -> Array:
        x = self._in_tree_order(x)
        with _BUFFERS:
            gravity = self._felt(x, self._gravity(self._carrying(theta), x))
        return gravity[:, self._from_tree] if self._reordered else gravity

    def rigid_parts(self, x: Array) -> Rigid:
        key, known = x.tobytes(), self._parts
        if known is not None and known[0] == key:
            return known[1]
        n, data, pin, last = self.inputs, self._data, self._pin, self._last
        x = self._in_tree_order(x)
        inertia, (coriolis, gravity) = np.empty((11, n, n)), np.empty((2, 11, n))
        with _BUFFERS:
            pin.computeAllTerms(self._bare, data, x[:n], x[n:])
            weight = data.g
            inertia[0], coriolis[0] = data.M, data.nle - weight
            gravity[0] = weight if self.own_weight else 0.0
            jacobian = pin.getJointJacobian(self._bare, data, last, pin.LOCAL).reshape(6, n)
            wrenches = pin.bodyRegressor(data.v[last], data.a[last])
            upward = bodies.GRAVITY * data.oMi[last].rotation[2]
        momenta = (_UNIT_ROWS @ jacobian).reshape(10, 6, n)
        np.matmul(jacobian.T, momenta, out=inertia[1:])
        np.matmul(wrenches.T, jacobian, out=coriolis[1:])
        np.matmul(upward, momenta[:, :3], out=gravity[1:])
        parts = self._in_command_order(inertia, coriolis, gravity)
        self._parts = key, parts
        return parts

    def physical(self, theta: Array) -> Array:
        payload = theta[self.states :]
        nearest = bodies.possible(payload, self.payload_prior.reach)
        return theta if nearest is payload else np.concatenate([theta[: self.states], nearest])

    def payloads(self, lower: Array, upper: Array) -> Array:
        """Return (K, 10) possible payloads at the extremes of a range of θ, the lightest first."""
        return self.payload_prior.extremes(lower[-10:], upper[-10:])

    def _carrying(self, theta: Array) -> Any:
        payload = theta[self.states :]
        if payload.tobytes() != self._load:
            total = self._link + payload
            total[0] = total[0] or 1e-12  # Pinocchio divides by the mass.
            self._loaded.inertias[self._last] = self._pin.Inertia.FromDynamicParameters(total)
            self._load = payload.tobytes()
        return self._loaded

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
        values, motions = np.linalg.eigh(self.rigid(x, np.zeros(self.parameters)).inertia)
        worst = values[:, 0].argmin()
        if not values[worst, 0] > 1e-12:
            joint = self.chain.joints[np.abs(motions[worst, :, 0]).argmax()]
            raise InputError(
                f"joint '{joint.name}' moves no inertia; give the link '{joint.child}' an "
                '<inertial> with a positive mass and inertia, or leave the joint out of joints'
            )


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
