"""Parameters that state the control problem."""

from btmbrl_ros.settings.parameter import Parameter as P

# fmt: off
PARAMETERS = (
    P('preset', str, None, 'The file of `config/` that this configuration starts from.'),
    P('model', str, None, '`two_link`, `two_state`, `urdf`, or [your own](own-model.md): '
      '`file.py`, `file.py:factory` or `package.module:factory`.'),
    P('urdf', str, None, 'The robot description: the path of a URDF or xacro file, or its text.'),
    P('xacro_args', str, None, 'Arguments of a xacro file, each as `name:=value`.', length='any'),
    P('joints', str, None, 'Controlled joints, in command order. Other joints of a URDF are '
      'locked.', length='any'),
    P('limits.lower', float, None, 'Lower side of the box on x: positions, then velocities.',
      'rad, rad/s', -1e9, 1e9, length='states'),
    P('limits.upper', float, None, 'Upper side of the box on x.',
      'rad, rad/s', -1e9, 1e9, length='states'),
    P('limits.effort', float, None, 'Largest torque of each joint. Unset: no limit.',
      'N·m', 1e-9, 1e9, length='inputs'),
    P('limits.effort_rate', float, None, 'Fastest change of a command. The guard plans with it. '
      'Unset: no limit.', 'N·m/s', 1e-9, 1e12, length='joints'),
    P('limits.acceleration', float, None, "The most that the guard lets a policy ask of an arm's "
      'joint. Unset: from the torque limits and the delay.', 'rad/s²', 1e-3, 1e9, length='joints'),
    P('goal', float, None, 'Joint positions to reach; all of x for a model that is not an arm. '
      'Unset: zero, or the first measured pose for a URDF.', 'rad', length='any'),
    P('path.file', str, None, 'A CSV file with a path, which the arm follows once control begins.'),
    P('path.tolerance', float, 0.1, 'How far a joint may lag behind a path. From half of this, the '
      'path slows down to wait for the arm.', 'rad', 1e-3, 1e3),
    P('rate', float, 250.0, 'Control rate.', 'Hz', 1.0, 1e5),
    P('theta.initial', float, None, 'First guess of the unknown parameters θ.',
      low=-1e9, high=1e9, length='parameters'),
    P('theta.lower', float, None, 'Lower side of the prior range of θ.',
      low=-1e9, high=1e9, length='parameters'),
    P('theta.upper', float, None, 'Upper side of the prior range of θ.',
      low=-1e9, high=1e9, length='parameters'),
    P('max_payload', float, 1.0, 'For a URDF: the heaviest payload of the default prior range.',
      'kg', 0.0, 1e4),
    P('drive.rotor_inertia', float, None, "For a URDF: a first guess of each rotor's inertia at "
      "its joint, good to ±50%. Unset: the description's, or unknown. It is learned either way.",
      'kg·m²', 0.0, 1e6, length='joints'),
    P('drive.rotor_per_effort', float, None, 'For a URDF: where `drive.rotor_inertia` is unset, it '
      "is the description's, or else this times the description's torque limit.", 's²', 1e-6, 1.0),
    P('drive.friction_compensation', float, 0.0, 'For a URDF: the share of the described friction '
      'that the robot takes away by itself. Above zero, the prior of friction starts at zero.',
      low=0.0, high=1.0),
    P('drive.torque_scale', float, None, "The torque for one unit of a real robot's command or "
      'logged effort. It may be negative. Unset: 1.', 'N·m', -1e9, 1e9, length='joints'),
    P('cost.q', float, None, 'State penalty Q: its diagonal, or all of it row by row. '
      'Unset: I, or scaled from the limits and inertias for a URDF.',
      low=-1e12, high=1e12, length='any'),
    P('cost.r', float, None, 'Torque penalty R, given like Q.', low=-1e12, high=1e12, length='any'),
    P('cost.coordinates', str, 'barrier', 'Whether Q weighs the barrier state s, or x − goal '
      '(Remark 2 of the paper).', choices=('barrier', 'original')),
    P('cost.periods', float, None, 'For each state, the change after which it is as good as '
      'before, such as a full turn; or 0. Any such copy of the goal in the box will then do. It '
      'needs `original` coordinates and the law `trajectories`.', '', 0.0, 1e9, length='states'),
    P('cost.bounded_torque', bool, True, 'Learn with the non-quadratic torque penalty, whose '
      'policy stays within `limits.effort`. It needs a diagonal R.'),
    P('compensate_gravity', bool, True, 'Supply the torque that carries the described arm. Turn '
      'it off for a robot that adds this torque itself; the payload is carried either way.'),
    P('seed', int, 0, 'Seed of every random choice.', low=0, high=2**32 - 1),
)
