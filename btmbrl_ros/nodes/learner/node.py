"""The learner node: `estimate` in; `torque_command`, the weights and `bellman_error` out."""

import argparse
import math
import time
from typing import Any

from std_msgs.msg import Float64

from btmbrl_ros import topics
from btmbrl_ros.diagnostics import ERROR, OK, WARN, Notices, Status
from btmbrl_ros.drivers import local_policy
from btmbrl_ros.learning.learner import Learner
from btmbrl_ros.nodes.runtime.base import ArrayPublisher, JointPublisher
from btmbrl_ros.nodes.runtime.pipeline import PipelineNode
from btmbrl_ros.settings.config import Config
from btmbrl_ros.streaming import StreamingLearner
from btmbrl_ros.summary import PARTIAL_WEIGHTS, numbers
from btmbrl_ros.support.arrays import Array, finite

#: The time that a move will take is judged after so many nanoseconds, and told if it is over so
#: many seconds. Choices.
_FIRST_LOOK, _SLOW = topics.NANOSECONDS // 2, 20.0
#: The least seconds between two messages on `policy`: a little under the estimator's usual window.
_TELLING = 0.035


class LearnerNode(PipelineNode):
    """Answers the newest estimate, and learns only once the torque is on its way."""

    takes_all = False

    def __init__(self, name: str, config: Config, arguments: argparse.Namespace) -> None:
        super().__init__(name, config, arguments)
        self._stream = StreamingLearner(config)
        self._events, self._rollbacks = Notices(), 0
        self._goal: Array | None = None
        self._due = math.inf
        self._critic = ArrayPublisher(self, topics.CRITIC_WEIGHTS, self.part().law.critic_labels)
        self._actor = ArrayPublisher(self, topics.ACTOR_WEIGHTS, self.part().law.actor_labels)
        self._bellman_error = self.publisher(topics.BELLMAN_ERROR)
        self._torque = JointPublisher(self, topics.TORQUE_COMMAND)
        self._policy: ArrayPublisher | None = None
        if self.batched:
            self._policy = ArrayPublisher(self, topics.POLICY, ())
        self._told = -math.inf
        self.listen(topics.ESTIMATE, 1)

    def part(self) -> Learner:
        return self._stream.learner

    def answer(self, message: Any) -> None:
        tag = topics.tag_of(message)
        u = self._stream.act(tag, self.layout.read_estimate(message))
        if not finite(u):
            self._events.note('torque', 'the torque is not finite, so none is sent', ERROR)
            u = u[:0]  # An empty answer makes the plant brake at once.
        self._torque.send(tag.stamp, message.header.frame_id, self.layout.torque(u))
        if self._policy is not None and time.monotonic() >= self._told + _TELLING:
            self._told = time.monotonic()
            self._policy.send(local_policy.packed(self.part(), tag.resets))
        self._stream.learn()

    def monitor(self) -> None:
        learner = self.part()
        self._critic.send(learner.law.critic, self._stream.stamp)
        self._actor.send(learner.law.actor, self._stream.stamp)
        self._bellman_error.publish(Float64(data=float(learner.bellman_error())))
        self._forecast(learner)

    def _forecast(self, learner: Learner) -> None:
        """Say once for each goal, when θ̂ has had time to settle, if the move is a slow one."""
        stamp = self._stream.stamp
        if stamp is not None and learner.goal is not self._goal:
            self._goal, self._due = learner.goal, stamp + _FIRST_LOOK
        elif stamp is not None and stamp >= self._due:
            self._due, seconds = math.inf, learner.time_to_goal()
            if seconds > _SLOW:
                self.get_logger().info(
                    f'the move will take about {float(f"{seconds:.2g}"):.0f} s: this cost finds '
                    'haste not worth the torque. A larger cost.q, as in the preset demo, is faster'
                )

    def statuses(self) -> list[Status]:
        report = self.report()
        if report['rollbacks'] > self._rollbacks:
            self._events.note('rollback', f'weights rolled back: {report["rollback_reason"]}')
        self._rollbacks, mode = report['rollbacks'], report['learner_mode']
        values = {
            'mode': mode,
            'rollbacks': report['rollbacks'],
            'Bellman error': report['bellman_error'],
        }
        fine = 'the learned policy drives' if mode == 'policy' else 'the fallback controller drives'
        full = report['learner_full_rank']
        level, text = OK, 'Assumption 3 holds' if full else PARTIAL_WEIGHTS
        if not full and self.config['learner.law'] == 'paper':  # Its proof needs it.
            level, text = WARN, 'the extrapolation points do not excite every weight'
        figures = {'full rank': full, 'least eigenvalue': report['learner_eigenvalue']}
        rank = Status('rank, Assumption 3', level, text, figures)
        policy = Status.worst('policy', self._events.findings(), fine, values)
        return [self.input_status(self._stream.missed), policy, rank]

    def describe(self, report: dict[str, Any]) -> str:
        return '\n'.join(
            f'{side} weights {numbers(report[f"{side}_weights"])}' for side in ('critic', 'actor')
        )
