"""The estimator node: `state` in; `estimate`, `barrier_state` and `theta` out."""

import argparse
import json
from typing import Any

from std_msgs.msg import String

from btmbrl_ros import topics
from btmbrl_ros.diagnostics import OK, WARN, Status
from btmbrl_ros.estimation.estimate import Estimate
from btmbrl_ros.estimation.estimator import Estimator
from btmbrl_ros.nodes.runtime.base import ArrayPublisher, JointPublisher
from btmbrl_ros.nodes.runtime.pipeline import PipelineNode
from btmbrl_ros.settings.config import Config
from btmbrl_ros.streaming import StreamingEstimator
from btmbrl_ros.summary import PARTIAL_Y_F, numbers

#: Where no torque waits for it, its queue holds so many windows. A choice.
_WINDOWS = 6


class EstimatorNode(PipelineNode):
    """Takes every sample in turn, since it learns from the motion between neighbours."""

    takes_all = True

    def __init__(self, name: str, config: Config, arguments: argparse.Namespace) -> None:
        super().__init__(name, config, arguments)
        self._stream = StreamingEstimator(config)
        self._theta = ArrayPublisher(self, topics.THETA, config.model.parameter_names)
        self.publisher(topics.UNITS).publish(String(data=json.dumps(topics.units_of(config.model))))
        self._barrier_state = JointPublisher(self, topics.BARRIER_STATE)
        self._estimate = JointPublisher(self, topics.ESTIMATE)
        self._unsent: tuple[topics.Tag, str, Estimate] | None = None
        self._taken = 0
        # A longer queue would only make torques that are stale when they arrive.
        seconds = config['command_timeout'] / 2
        if self.batched:
            seconds = _WINDOWS * config['estimator.window']
        self.listen(topics.STATE, max(round(config['rate'] * seconds), 2))

    def part(self) -> Estimator:
        return self._stream.estimator

    def answer(self, message: Any) -> None:
        sample = self.layout.read_state(message)
        if self._unsent is not None and not sample.tag.follows(self._unsent[0]):
            self.flush()
        estimate = self._stream.update(sample)
        stamp, frame_id = sample.tag.stamp, message.header.frame_id
        self._unsent, self._taken = (sample.tag, frame_id, estimate), self._taken + 1
        if not self.batched:
            self.flush()
        if self.config['plant.lockstep'] or self._barrier_state.publisher.get_subscription_count():
            self._barrier_state.send(stamp, frame_id, self.layout.state(estimate.s))

    def flush(self) -> None:
        """Publish the newest estimate, which says how many states in a row it is the answer to."""
        if self._unsent is not None:
            tag, frame_id, estimate = self._unsent
            frame_id = topics.with_taken(frame_id, self._taken)
            self._estimate.send(tag.stamp, frame_id, self.layout.estimate(estimate))
            self._unsent, self._taken = None, 0

    def monitor(self) -> None:
        self._theta.send(self.part().theta)

    def statuses(self) -> list[Status]:
        report = self.report()
        full = report['estimator_full_rank']
        values = {
            'full rank': full,
            'least eigenvalue': report['estimator_eigenvalue'],
            'not identified': ', '.join(report['unidentified']),
            **dict(zip(report['theta_names'], report['theta'], strict=True)),
        }
        level, text = OK, 'Y_f has full rank' if full else PARTIAL_Y_F
        if not full and self.config['estimator.law'] != 'least_squares':  # The paper's needs it.
            level, text = WARN, 'Y_f lacks full rank: the robot has moved too little'
        rank = Status('rank of Y_f', level, text, values)
        findings = [(WARN, sentence) for sentence in report['contradictions']]
        prior = Status.worst('prior', findings, 'the data fit the prior range', {})
        return [self.input_status(self._stream.missed), rank, prior]

    def describe(self, report: dict[str, Any]) -> str:
        return f'theta {numbers(report["theta"], 100)}'
