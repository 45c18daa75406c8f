"""The parameters that the robot's controller must have, and whether the one that listens does."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from btmbrl_ros import topics
from btmbrl_ros.assembly.loading import load_config
from btmbrl_ros.assembly.parts import impedance
from btmbrl_ros.doctor.finding import ERROR, OK, WARNING, Finding, listed
from btmbrl_ros.doctor.heard import Heard, Subscriber
from btmbrl_ros.models.urdf.markup import parse
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array

ENFORCE = 'enforce_command_limits'
_MOVING_END = 'allow_nonzero_velocity_at_trajectory_end'
_GAINS = ('p', 'i', 'd', 'ff_velocity_scale', 'u_clamp_min', 'u_clamp_max')
_OWN_GAINS = ('hardware.stiffness', 'hardware.damping')
_TOPICS = {'effort': topics.COMMANDS, 'trajectory': topics.TRAJECTORY}
#: Sane gains lie between these multiples of the proposed ones, which are the stiffest. A choice.
_SANE = (0.1, 1.25)
#: Nodes that only watch: the recorders, and the hidden nodes of `ros2 topic`.
_WATCHERS = ('_', 'rosbag2_recorder', 'recorder', 'rqt_gui', 'btmbrl_doctor')


def wanted(config: Config) -> dict[str, Any]:
    """Return the controller's parameters by their dotted names."""
    joints, gains = list(config.model.input_names), impedance(config)
    if gains is None:
        return {'joints': joints, 'interface_name': 'effort'}
    values = {
        'joints': joints,
        'command_interfaces': ['effort'],
        'state_interfaces': ['position', 'velocity'],
        'cmd_timeout': gains.timeout,
        _MOVING_END: True,
    }
    for joint, p, d in zip(joints, gains.stiffness.tolist(), gains.damping.tolist(), strict=True):
        law = zip(_GAINS, (p, 0.0, d, 0.0), strict=False)
        values |= {f'gains.{joint}.{name}': value for name, value in law}
    return values


def asked(config: Config) -> list[str]:
    """Return the names of the parameters that `findings` reads."""
    if config['hardware.interface'] == 'effort':
        return ['joints', 'interface_name']
    gains = [f'gains.{joint}.{name}' for joint in config.model.input_names for name in _GAINS]
    return list(dict.fromkeys([*wanted(config), 'constraints.goal_time', *gains]))


def clamped(config: Config) -> list[str]:
    """Return the joints whose soft limits let a controller manager pass no torque."""
    if not isinstance(config.model, UrdfArm):
        return []
    found = []
    for joint in parse(config.model.description).root.findall('joint'):
        for soft in joint.findall('safety_controller'):
            digits = soft.get('k_velocity', '').lower().partition('e')[0]
            if joint.get('name') in config.model.joints and not digits.strip('0.+- '):
                found.append(joint.attrib['name'])
    return found


def findings(heard: Heard, topic: str, config: Config) -> Iterator[Finding]:
    """Judge whoever listens to the commands on `topic`."""
    nodes = [s for s in heard.subscribers if not s.node.rpartition('/')[2].startswith(_WATCHERS)]
    if not nodes:
        yield _nobody(heard, topic, config['hardware.interface'])
    for node in nodes:
        yield from _controller(node, topic, config)
    if heard.publishers:
        yield Finding(
            WARNING,
            'controller',
            f'{listed(heard.publishers)} already publishes on {topic}; end that before a run',
        )
    answers = [node.manager[ENFORCE] for node in nodes if ENFORCE in node.manager]
    if (joints := clamped(config)) and (any(answers) or not answers):
        yield Finding(
            ERROR if answers else WARNING,
            ENFORCE,
            f'{"it is on, and" if answers else "it could not be checked. Where it is on,"} the '
            f'soft limits of {listed(joints)} have k_velocity 0, which clamps every torque to '
            "zero; set it to false in the controller manager's parameters",
        )


def too_stiff(config: Config) -> Iterator[Finding]:
    """Warn of stated gains that no longer fit, as after a change of the rate or the noise."""
    if config['hardware.interface'] == 'effort':
        return
    for name, most in zip(_OWN_GAINS, _proposed(config), strict=True):
        if (config.per_joint(name, 0) > _SANE[1] * most).any():
            yield Finding(
                WARNING,
                'gains',
                f'{name} is above the [{listed(most.tolist())}] that fits this robot, and the arm '
                'may shake; leave it out, and write both files anew',
            )


def _nobody(heard: Heard, topic: str, interface: str) -> Finding:
    message = f'nothing listens on {topic}; load the controller that --write-controllers describes'
    for kind, usual in _TOPICS.items():
        ending = usual.name[usual.name.rindex('/') :]
        others = [n for n, t in heard.subscribed.items() if t == usual.type and n.endswith(ending)]
        if others := [name for name in others if name != topic]:
            switch = '' if kind == interface else f'hardware.interface to {kind} and '
            message += (
                f'. Something listens on {listed(others)}: if it commands effort, set {switch}'
                f'hardware.{kind}_topic to that'
            )
    return Finding(ERROR, 'controller', message)


def _controller(node: Subscriber, topic: str, config: Config) -> Iterator[Finding]:
    interface, joints, has = config['hardware.interface'], config.model.input_names, node.parameters
    if node.type != _TOPICS[interface].type:
        yield Finding(
            ERROR,
            'controller',
            f'{node.node} expects {node.type} on {topic}, which is not what the interface '
            f"'{interface}' sends; change hardware.interface or hardware.{interface}_topic",
        )
        return
    theirs = _words(has.get('joints'))
    if not theirs:
        rest = f'in the order {listed(joints)}' if interface == 'effort' else 'with these gains'
        yield Finding(
            WARNING,
            'controller',
            f'{node.node} listens on {topic}, but tells no parameter `joints`, so it could not be '
            f'checked; see that it commands effort as --write-controllers describes, {rest}',
        )
        return
    faults = list(_forward(has, joints) if interface == 'effort' else _trajectory(has, config))
    for level, fault in faults:
        yield Finding(level, 'controller', f'{node.node} {fault}')
    if all(level != ERROR for level, _ in faults):
        yield Finding(OK, 'controller', f'{node.node} listens on {topic} for {listed(theirs)}')


def _forward(has: Mapping[str, Any], joints: Sequence[str]) -> Iterator[tuple[str, str]]:
    if (theirs := _words(has['joints'])) != list(joints):
        yield (
            ERROR,
            f'gives the torques to {listed(theirs)}, and they are sent for {listed(joints)}; '
            'make its `joints` and ours the same, in the same order',
        )
    name = has.get('interface_name')
    if name is None:
        yield WARNING, 'tells no interface_name; see that it commands effort'
    elif name != 'effort':
        yield ERROR, f"would take torques for '{name!s:.60}'; set its interface_name to effort"


def _trajectory(has: Mapping[str, Any], config: Config) -> Iterator[tuple[str, str]]:
    wants = wanted(config)
    for name in ('joints', 'command_interfaces', 'state_interfaces'):
        if sorted(theirs := _words(has.get(name))) != sorted(wants[name]):
            yield ERROR, f'has the {name} [{listed(theirs)}]; set them to [{listed(wants[name])}]'
            if name != 'state_interfaces':
                return  # It is a controller for another job, and its gains mean nothing.
    if has.get(_MOVING_END) is not True:
        yield ERROR, f'rejects every point of a moving arm; set its {_MOVING_END} to true'
    yield from _timeout(has, wants['cmd_timeout'], config.sampling.hold)
    yield from _gains(has, wants, config)


def _timeout(has: Mapping[str, Any], needed: float, gap: float) -> Iterator[tuple[str, str]]:
    timeout, early = (_number(has, name) for name in ('cmd_timeout', 'constraints.goal_time'))
    remedy = f'set its cmd_timeout to {needed:g}'
    if not timeout > 0:
        yield ERROR, f'has no cmd_timeout, so it keeps the last torque for ever; {remedy}'
    elif timeout > needed * 1.001:
        yield ERROR, f'holds only after {timeout:g} s, later than the guard allows for; {remedy}'
    elif timeout < needed / 1.001:
        level = ERROR if timeout <= gap else WARNING
        yield level, f'holds after {timeout:g} s, perhaps between two torques; {remedy}'
    if early > 0:
        off = early >= timeout > 0
        effect = 'turns its cmd_timeout off' if off else 'may hold a moving arm between two torques'
        yield (
            ERROR if off or early <= gap else WARNING,
            f'has a constraints.goal_time of {early:g} s, which {effect}; set that to 0.0',
        )


def _gains(
    has: Mapping[str, Any], wants: Mapping[str, Any], config: Config
) -> Iterator[tuple[str, str]]:
    joints, scale = np.array(wants['joints']), config.per_joint('drive.torque_scale', 1)

    def row(values: Mapping[str, Any], name: str, unset: float = 0.0) -> Array:
        return np.array([_number(values, f'gains.{joint}.{name}', unset) for joint in joints])

    for name in ('i', 'ff_velocity_scale'):
        if (bad := row(has, name) != 0).any():
            yield (
                ERROR,
                f'adds a torque that the guard knows nothing of; set {name} to 0.0 in the gains '
                f'of {listed(joints[bad])}',
            )
    clamp = np.minimum(-row(has, 'u_clamp_min', -math.inf), row(has, 'u_clamp_max', math.inf))
    if (bad := clamp * np.abs(scale) < config.effort()).any():
        yield ERROR, f'weakens the hold of {listed(joints[bad])}; remove u_clamp_min and _max'
    theirs, ours = (np.array([row(each, 'p'), row(each, 'd')]) for each in (has, wants))
    if np.allclose(theirs, ours, rtol=1e-3, atol=0):
        return
    p, d, our_p, our_d = (f'[{listed(each.tolist())}]' for each in (*theirs, *ours))
    remedy = f'give it p = {our_p} and d = {our_d}'
    share = theirs / _proposed(config)
    if ((_SANE[0] <= share) & (share <= _SANE[1])).all():
        remedy += f', or set hardware.stiffness to {p} and hardware.damping to {d}'
    yield ERROR, f'has p = {p} and d = {d}, and the guard counts on other gains; {remedy}'


def _proposed(config: Config) -> Array:
    """Return the rows P and D that are proposed, whatever the user has set."""
    gains = impedance(load_config(config, dict.fromkeys(_OWN_GAINS)))
    assert gains is not None
    return np.array(gains[:2])


def _words(value: Any) -> list[str]:
    return [str(item) for item in value] if isinstance(value, list) else []


def _number(values: Mapping[str, Any], name: str, unset: float = 0.0) -> float:
    value = values.get(name, unset)
    return float(value) if isinstance(value, (int, float)) else math.nan
