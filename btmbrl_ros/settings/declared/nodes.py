"""Parameters of the nodes and of the hardware backend."""

from btmbrl_ros.settings.parameter import Parameter as P

# fmt: off
PARAMETERS = (
    P('plant.backend', str, 'sim', 'What the plant node drives.',
      choices=('sim', 'mujoco', 'hardware')),
    P('plant.lockstep', bool, False, 'The simulator waits for each torque, where by default it '
      'follows the wall clock.'),
)
