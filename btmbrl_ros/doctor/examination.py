"""All findings on one robot."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from btmbrl_ros.assembly.loading import load_config
from btmbrl_ros.assembly.promise import promise_warnings
from btmbrl_ros.doctor import controllers, discovery, joints, streams
from btmbrl_ros.doctor.finding import ERROR, WARNING, Finding, listed
from btmbrl_ros.doctor.heard import Heard, Question
from btmbrl_ros.errors import InputError
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.settings.config import Config


class Examination(NamedTuple):
    """The topics that carry the arm's joints, and the findings on the configuration as it is."""

    topics: dict[str, streams.Stream]
    findings: list[Finding]
    #: The parameters that the findings propose.
    settings: dict[str, Any]

    @property
    def ready(self) -> bool:
        return all(finding.level != ERROR for finding in self.findings)


def question(config: Config, states: str, commands: str, duration: float) -> Question:
    """Return what to ask the listener."""
    if not isinstance(config.model, Arm):
        raise InputError(f"model: the doctor examines arms, which '{config['model']}' is not")
    return Question(states, commands, duration, controllers.asked(config), [controllers.ENFORCE])


def examine(
    config: Config, asked: Question, heard: Heard, environment: Mapping[str, str]
) -> Examination:
    """Judge what was heard in `environment`."""
    found = streams.streams(heard, config.model.input_names)
    better = streams.better(found, asked.states, config.sampling)
    findings = list(_states(config, asked.states, heard, found, better, environment))
    settings = _settings(findings)
    if better:  # A written file names that topic, so it takes the rate and the noise of it too.
        there = _states(config, better, heard, found, None, environment)
        settings = {'hardware.state_topic': better, **_settings(list(there))}
    findings += controllers.findings(heard, asked.commands, config)
    findings += _interface(config, environment)
    findings += (Finding(WARNING, 'description', note) for note in config.model.notes)
    findings += (Finding(WARNING, 'promise', line) for line in promise_warnings(config))
    try:
        findings += controllers.too_stiff(load_config(config, settings))
    except InputError:  # Noise beyond any bound. Its finding has said so.
        settings = {name: value for name, value in settings.items() if 'noise' not in name}
    return Examination(found, findings, settings)


def _settings(findings: list[Finding]) -> dict[str, Any]:
    return {name: value for finding in findings for name, value in finding.settings.items()}


def _states(
    config: Config,
    topic: str,
    heard: Heard,
    found: Mapping[str, streams.Stream],
    better: str | None,
    environment: Mapping[str, str],
) -> Iterator[Finding]:
    messages, stream = streams.of_robot(heard.states.get(topic, [])), found.get(topic)
    if better:
        yield Finding(
            WARNING if stream and stream.complete else ERROR,
            'states',
            f'{better} has all joints at {found[better].timing.true_rate:.0f} Hz, and {topic} does '
            f'not; set hardware.state_topic to {better}',
        )
    if not messages:
        yield from () if better else _silence(topic, heard, environment)
        return
    yield joints.names(messages, stream.tracks if stream else {}, config.model.input_names)
    if stream is None or not stream.complete:
        return
    timing = list(streams.findings(stream, topic, config.sampling, better is not None))
    pose = list(joints.pose(stream.tracks, config))
    yield from (*timing, *pose)
    # Old values, or degrees, would be taken for noise.
    errors = {finding.subject for finding in (*timing, *pose) if finding.level == ERROR}
    if not stream.copied and errors.isdisjoint({'repeats', 'units'}):
        velocities = list(joints.velocities(stream.tracks, config))
        yield from velocities
        if all(finding.level != ERROR for finding in velocities):
            yield from joints.noise(stream.tracks, config)


def _silence(topic: str, heard: Heard, environment: Mapping[str, str]) -> Iterator[Finding]:
    others = {name: streams.of_robot(messages) for name, messages in heard.states.items()}
    others = {name: messages for name, messages in others.items() if messages}
    if heard.states.get(topic):
        cause = 'it carries only what btmbrl_ros itself sends; end that run, and start the driver'
    elif others:
        names = dict.fromkeys(n for messages in others.values() for m in messages for n in m.names)
        cause = (
            f'{listed(others)} has {listed(names)}; if that is the robot, set hardware.state_topic '
            'to it, and give its description as urdf'
        )
    else:
        cause = 'start the driver, and activate its joint_state_broadcaster'
    yield Finding(ERROR, 'states', f"no robot's state came on {topic}: {cause}")
    if not (others or heard.subscribers):
        checks = '; '.join(discovery.suspects(environment))
        yield Finding(WARNING, 'discovery', f'a driver that runs may be hidden: {checks}')


def _interface(config: Config, environment: Mapping[str, str]) -> Iterator[Finding]:
    needs = 'needs ros2_controllers 4.22 on Jazzy, or later'
    if config['hardware.interface'] == 'effort':
        yield Finding(
            WARNING,
            'interface',
            'if the plant node dies, a forward controller keeps the last torque for ever; set '
            f'hardware.interface to trajectory, and the robot holds itself. That {needs}',
        )
    elif environment.get('ROS_DISTRO') == 'humble':
        yield Finding(
            ERROR,
            'interface',
            f"Humble's trajectory controller rejects a point with a torque, which {needs}; "
            'upgrade, or set hardware.interface to effort',
        )
