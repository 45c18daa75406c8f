"""Parameters of the guard and the fallback controller."""

from btmbrl_ros.settings.parameter import Parameter as P

# fmt: off
PARAMETERS = (
    P('guard.enabled', bool, True, 'Pass every torque through the guard.'),
    P('guard.lost_samples', int, 3, 'How many samples in a row may be lost, with the torque held, '
      'before the guard no longer covers the gap.', low=0, high=100),
    P('max_delay', float, 0.008, 'Longest time from sensor to motor, through the plant node '
      'alone, that the guard must cover.', 's', 0.0, 1.0),
    P('noise_bound', float, 1e-3, 'Largest measurement error that the guard must cover: of '
      'positions alone, if `velocity_noise_bound` is set.', 'rad, rad/s', 0.0, 10.0),
    P('velocity_noise_bound', float, None, "Largest error of an arm's measured velocities. Unset: "
      '`noise_bound`.', 'rad/s', 0.0, 10.0),
    P('command_timeout', float, 0.1, "Age at which the learner's torque is stale and the plant "
      'brakes.', 's', 1e-3, 60.0),
    P('workspace.planes', float, None, "Four numbers (nx, ny, nz, d) for each plane, in the root "
      "link's frame: [links keep](workspace.md) n·p ≥ d + clearance. n and d are divided by the "
      'length of n.', 'm', -1e6, 1e6, length='any'),
    P('workspace.links', str, None, 'The links whose origins are kept clear of the planes. Unset: '
      'the tool, and all that can reach a plane.', length='any'),
    P('workspace.clearance', float, 0.05, 'The distance that those origins keep from each plane.',
      'm', 0.0, 10.0),
)
