"""Parameters of checkpoints."""

from btmbrl_ros.settings.parameter import Parameter as P

PARAMETERS: tuple[P, ...] = ()
