"""Parameters of the simulated plant. No part of the controller reads them."""

from btmbrl_ros.settings.parameter import Parameter as P

# fmt: off
PARAMETERS = (
    P('plant.x0', float, None, 'Start of the simulated plant. Unset: at rest at zero, or in the '
      'middle of the box where that excludes zero.', 'rad, rad/s', -1e9, 1e9, length='states'),
    P('plant.theta', float, None, 'True parameters of the simulated plant. Unset: `theta.initial`.',
      low=-1e9, high=1e9, length='parameters'),
    P('plant.payload', float, None, 'For a URDF, in place of `plant.theta`: the mass of a payload, '
      'a ball of radius 0.08 m.', 'kg', 0.0, 1e4),
    P('plant.payload_centre', float, None, "Its centre in the last link's frame. Unset: the "
      'furthest frame that is fixed to that link.', 'm', -100.0, 100.0, length=3),
    P('plant.friction', float, None, 'For a URDF, in place of `plant.theta`: the true friction, as '
      'a multiple of that in `theta.initial`.', '', 0.0, 1e4),
    P('plant.rotor_inertia', float, None, "For a URDF: each rotor's true inertia at its joint. "
      "Unset: the controller's first guess.", 'kg·m²', 0.0, 1e6, length='joints'),
    P('plant.link_masses', float, None, 'For a URDF: the true mass and inertia of the link after '
      "each joint, as a multiple of the description's.", '', 0.01, 100.0, length='joints'),
    P('plant.torque_gain', float, None, 'The torque that each motor gives, as a multiple of its '
      'command.', '', -100.0, 100.0, length='joints'),
    P('plant.effort_rate', float, None, "The driver's limit on the change of each torque. It clips "
      'joint by joint.', 'N·m/s', 1e-9, 1e12, length='joints'),
    P('plant.torque_lag', float, 0.0, "Time constant of the motors' torque loops.", 's', 0.0, 1.0),
    P('plant.delay', float, 0.0, 'Time from a command to its torque.', 's', 0.0, 1.0),
    P('plant.jitter', float, 0.0, 'Largest change of a sample interval, as a share of the period.',
      '', 0.0, 0.9),
    P('plant.loss', float, 0.0, 'Chance that a sample is lost; the torque is then held.',
      '', 0.0, 0.9),
    P('plant.noise', float, 0.0, 'Bound of the uniform measurement noise.',
      'rad, rad/s', 0.0, 10.0),
    P('plant.velocity_noise', float, None, "That bound for an arm's velocities. Unset: "
      '`plant.noise`.', 'rad/s', 0.0, 10.0),
    P('plant.position_step', float, 0.0, "Resolution of an arm's measured positions.",
      'rad', 0.0, 10.0),
    P('plant.velocity_step', float, 0.0, "Resolution of an arm's measured velocities.",
      'rad/s', 0.0, 10.0),
    P('plant.push.torque', float, None, 'Largest torque of a random push on each joint.',
      'N·m', 0.0, 1e9, length='inputs'),
    P('plant.push.interval', float, 2.0, 'Mean time between pushes.', 's', 1e-3, 1e9),
    P('plant.push.duration', float, 0.1, 'Length of a push.', 's', 1e-4, 1e9),
)
