"""The names that users' copies of `replay.launch.py` may import from `btmbrl_ros.records`."""

import sys

from btmbrl_ros.bags.bag import Bag
from btmbrl_ros.nodes.replay_graph import NAMESPACE
from btmbrl_ros.nodes.replay_graph import ReplayGraph as Listeners
from btmbrl_ros.replay.source import Source

__all__ = ['NAMESPACE', 'Bag', 'Listeners', 'Source']

for _module in ('bag', 'live', 'source'):
    sys.modules[f'{__name__}.{_module}'] = sys.modules[__name__]
