"""A described arm in MuJoCo, which shares no dynamics code with the controller's model."""

import math
from typing import Any

import numpy as np

from btmbrl_ros.errors import InputError, require
from btmbrl_ros.models.base import Model
from btmbrl_ros.models.urdf.bodies import GRAVITY, Body
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.sim.physics import Path
from btmbrl_ros.sim.sticking import check_bounded
from btmbrl_ros.support.arrays import Array

#: The longest step, s. A choice: a quarter of the period at 1 kHz.
_STEP = 2.5e-4
#: The hardest constraint that MuJoCo allows. A joint that sticks creeps in proportion to 1 − this.
_IMPEDANCE = 0.9999


class MujocoPhysics:
    """Euler steps of at most 0.25 ms, with dry friction that sticks. No stops and no contacts."""

    def __init__(self, arm: Model, theta: Array) -> None:
        if not isinstance(arm, UrdfArm):
            raise InputError("plant.backend: 'mujoco' needs a description; use the preset 'arm'")
        self._mujoco = mujoco = require('mujoco', 'mujoco')
        (self._rotors, errors, _), self._offsets = arm.extras(theta), arm.offsets
        payload = Body.of(theta[arm.states : arm.parameters])
        self._model = model = _compile(mujoco, arm, payload, 1 + errors)
        self._data = mujoco.MjData(model)
        self._order = np.array([model.joint(str(i)).dofadr[0] for i in range(arm.inputs)])
        model.dof_damping[self._order] = theta[: arm.inputs]
        model.dof_frictionloss[self._order] = theta[arm.inputs : arm.states]
        model.dof_solimp[:, :2] = _IMPEDANCE
        model.opt.tolerance = 1e-14
        for name in ('CONTACT', 'LIMIT', 'EULERDAMP', 'WARMSTART', 'AUTORESET'):
            model.opt.disableflags |= int(getattr(mujoco.mjtDisableBit, f'mjDSBL_{name}'))
        self._step = 0.0

    def move(self, x: Array, u: Array, duration: float) -> Path:
        """Return the motion from x under the torque u, with a state for each step."""
        model, data, order, n = self._model, self._data, self._order, len(u)
        check_bounded(x, u)
        count = math.ceil(duration / _STEP * (1 - 1e-9))
        self._set_step(duration / count)
        q, v, states = data.qpos, data.qvel, np.empty((count, 2, n))
        q[order], v[order], data.qfrc_applied[order] = x[:n], x[n:], u - self._offsets
        for state in states:
            self._mujoco.mj_step(model, data)
            state[0], state[1] = q, v
        path = Path(states[:, :, order].reshape(count, -1), np.full(count, self._step))
        check_bounded(path.states[-1], u)
        return path

    def _set_step(self, step: float) -> None:
        """Make damping implicit as armature, and let friction stop a joint within one step.

        MuJoCo's own implicit damping comes after its friction solver. A light, damped joint would
        then coast on, far longer than a real one.
        """
        if step != self._step:
            model = self._model
            model.opt.timestep = self._step = step
            model.dof_armature[:] = step * model.dof_damping
            model.dof_armature[self._order] += self._rotors
            model.dof_solref[:] = 0.0, -_IMPEDANCE / step
            self._mujoco.mj_setConst(model, self._data)


def _compile(mujoco: Any, arm: UrdfArm, payload: Body, masses: Array) -> Any:
    """Return a model with a body for each link. Joints are named by their place in a command.

    The links that each joint carries are heavier than described by its factor in `masses`.
    """
    chain, spec = arm.chain, mujoco.MjSpec()
    spec.option.gravity = 0, 0, -GRAVITY
    bodies, contents = {chain.description.root: spec.worldbody}, []
    factors = {chain.description.root: 1.0}
    for joint in chain.description.joints.values():
        frame = chain.origin(joint)
        body = bodies[joint.parent].add_body(pos=frame[:3, 3], quat=_quaternion(mujoco, frame))
        factor = factors[joint.parent]
        if joint in chain.joints:
            kinds = mujoco.mjtJoint
            kind = kinds.mjJNT_SLIDE if joint.kind == 'prismatic' else kinds.mjJNT_HINGE
            body.add_joint(name=str(chain.joints.index(joint)), type=kind, axis=joint.axis)
            factor = masses[chain.joints.index(joint)]
        body.gravcomp = 0.0 if arm.own_weight else 1 / factor
        bodies[joint.child], factors[joint.child] = body, factor
        contents.append((body, Body.of(factor * chain.description.links[joint.child].parameters())))
    contents.append((bodies[chain.last.child].add_body(), payload))
    # The compiler refuses massless links and moments that break the triangle inequality, which
    # descriptions have. So it gets stand-ins, off centre lest it treat a body as a special case.
    for body, _ in contents:
        body.explicitinertial, body.mass, body.inertia, body.ipos = True, 1, (1, 1, 1), (1, 2, 3)
        body.iquat = 0.5, 0.5, 0.5, 0.5
    model = spec.compile()
    for body, content in contents:
        moments, axes = np.linalg.eigh(content.inertia)
        target = model.body(body.id)
        target.mass, target.ipos, target.inertia = content.mass, content.centre, moments
        target.iquat = _quaternion(mujoco, axes * np.sign(np.linalg.det(axes)))
    return model


def _quaternion(mujoco: Any, frame: Array) -> Array:
    quaternion = np.empty(4)
    mujoco.mju_mat2Quat(quaternion, frame[:3, :3].flatten())
    return quaternion
