"""The estimator, the learner and the guard of a configuration."""

from btmbrl_ros.assembly.path_file import curve_of
from btmbrl_ros.assembly.saved import saved_rotors
from btmbrl_ros.estimation.concurrent_learning import ConcurrentLearning
from btmbrl_ros.estimation.estimator import Estimator
from btmbrl_ros.estimation.least_squares import LeastSquares, Windowing
from btmbrl_ros.guard.arm.authority import authority
from btmbrl_ros.guard.arm.impedance import Impedance, proposed
from btmbrl_ros.guard.fallback import Fallback
from btmbrl_ros.guard.predictive.backups import Backups
from btmbrl_ros.guard.safety_filter import SafetyFilter
from btmbrl_ros.learning.bellman_extrapolation.actor_critic import BellmanExtrapolation, Gains
from btmbrl_ros.learning.bellman_extrapolation.basis import ExtrapolationPoints, Monomials
from btmbrl_ros.learning.learner import Law, Learner, LearnerOptions, problem_for
from btmbrl_ros.learning.policy_iteration.actor_critic import PolicyIteration, Rounds
from btmbrl_ros.learning.trajectories.actor_critic import TrajectoryLearning
from btmbrl_ros.models.arm import Arm, has_stiction
from btmbrl_ros.paths.follower import Follower
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.settings.config import Config


def build_estimator(config: Config) -> Estimator:
    """Return a new estimator."""
    model, prior, sampling = config.model, config.prior, config.sampling
    name = config['estimator.law']
    law: LeastSquares | ConcurrentLearning
    if name == 'least_squares':
        windows = config.group('estimator', Windowing)
        law = LeastSquares(model, config.task.unknowns, sampling, windows, config.task.compiles)
    else:
        gain, bound = config['estimator.gain'], config['estimator.bound']
        law = ConcurrentLearning(model, prior, gain, bound, printed=name == 'printed')
    return Estimator(law, config.task, sampling, config['estimator.frozen'])


def impedance(config: Config) -> Impedance | None:
    """Return the gains of the robot's trajectory controller, in its units, or None without one."""
    if config['hardware.interface'] != 'trajectory':
        return None
    gains = proposed(config.task, config.sampling, config.per_joint('drive.torque_scale', 1))
    if config['hardware.stiffness'] is not None:
        gains = gains._replace(stiffness=config.array('hardware.stiffness'))
    if config['hardware.damping'] is not None:
        gains = gains._replace(damping=config.array('hardware.damping'))
    return gains


def joint_impedance(config: Config) -> Impedance | None:
    """Return `impedance` as the joints feel it, in N·m."""
    gains, scale = impedance(config), config.per_joint('drive.torque_scale', 1)
    return gains and Impedance(gains.stiffness * scale, gains.damping * scale, gains.timeout)


def build_backups(config: Config) -> Backups | None:
    """Return the regulators of a model that is not an arm. Its guard and learner can share them."""
    return None if isinstance(config.model, Arm) else Backups(config.task, config.sampling)


def guard_arguments(
    config: Config, backups: Backups | None = None
) -> tuple[Task, Sampling, bool, Backups | None, Impedance | None]:
    """Return what `SafetyFilter` takes."""
    backups, gains = backups or build_backups(config), joint_impedance(config)
    return config.task, config.sampling, config['guard.enabled'], backups, gains


def build_guard(
    config: Config, kind: type[SafetyFilter], backups: Backups | None = None
) -> SafetyFilter:
    """Return a new guard of this kind."""
    guard = kind(*guard_arguments(config, backups))
    expect_saved_rotors(guard, config)
    return guard


def expect_saved_rotors(guard: SafetyFilter, config: Config) -> None:
    """Tell a guard of the rotors that `checkpoint.load` knows, if it knows any."""
    if guard.measuring:
        rotors = saved_rotors(config['checkpoint.load'], config.model)
        if rotors is not None:
            guard.expect(rotors)


def build_follower(config: Config) -> Follower:
    """Return a new follower, which waits to begin the path of `path.file`, if that is set."""
    follower = Follower(config.task, config.sampling, config['path.tolerance'])
    if (curve := curve_of(config)) is not None:
        follower.queue(curve)
    return follower


def build_learner(config: Config, backups: Backups | None = None) -> Learner:
    """Return a new learner."""
    model, problem, sampling = config.model, problem_for(config.task), config.sampling
    backups = backups or build_backups(config)
    law: Law
    if config['learner.law'] == 'paper':
        basis = Monomials(config['learner.basis'], model.states)
        points, gains = config.group('learner', ExtrapolationPoints), config.group('learner', Gains)
        weights = config.optional('learner.weights')
        pace = config['learner.pace'] * config['learner.supervised']
        law = BellmanExtrapolation(problem, sampling.bandwidth, basis, points, gains, weights, pace)
    elif config['learner.law'] == 'trajectories':
        assert backups is not None
        work = config['learner.rollouts'], config['learner.pace']
        law = TrajectoryLearning(problem, sampling, backups, *work)
    else:
        speeds = (
            authority(config.task, sampling).speeds.min(axis=0) if has_stiction(model) else None
        )
        rounds = config.group('learner', Rounds)
        law = PolicyIteration(problem, sampling, rounds, config['seed'], speeds)
    fallback = Fallback(config.task, sampling, backups)
    return Learner(law, fallback, problem, sampling, config.group('learner', LearnerOptions))
