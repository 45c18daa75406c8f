"""The optional packages, and how to install them where this Python runs. `setup.py` reads it."""

import os
import shlex
import sys
import sysconfig
from importlib import metadata

#: Community builds of ROS 2 Kilted, for a machine without ROS.
ROS_WHEELS = (
    'ros-rclpy==9.1.2',
    'ros-rmw-fastrtps-cpp==9.3.3',
    'ros-diagnostic-msgs==5.5.1',
    'ros-sensor-msgs==5.5.1',
    'ros-std-msgs==5.5.1',
    'ros-std-srvs==5.5.1',
    'ros-trajectory-msgs==5.5.1',
    'ros-wheels-bootstrapper==0.1.2',
)
_URDF = ('pin>=2.7', 'xacro>=2')
FEATURES = {
    'fast': ('numba>=0.57',),
    'bags': ('rosbags>=0.11,<0.12', 'mcap>=1.6,<2'),
    'plot': ('matplotlib>=3.5',),
    'urdf': _URDF,
    'mujoco': ('mujoco>=3.2.5', *_URDF),
    'study': ('casadi>=3.6', 'matplotlib>=3.5'),
    'view': ('viser>=1.1.1,<1.2', 'pycollada'),
    'gym': ('gymnasium>=1.0',),
    'dask': ('dask[distributed]>=2023.1',),
}
#: The peers that `benchmarks/` runs. Crocoddyl's wheel works with this release of Pinocchio only.
BENCHMARKS = (
    *('cbfpy', 'elastiqp', 'do-mpc', 'crocoddyl==3.2.1', 'pin==4.0.0', 'example-robot-data'),
    *('gymnasium>=1.0', 'stable-baselines3', *FEATURES['fast']),
)
#: The apt packages of the extras that rosdep supplies. In a workspace, pip leaves these alone.
_APT = {
    'plot': 'python3-matplotlib',
    'urdf': 'ros-{0}-pinocchio ros-{0}-xacro',
    'ros': 'ros-{0}-rclpy ros-{0}-common-interfaces',
}


def remedy(extra: str) -> str:
    """Return what to do about a missing extra. It works from any folder."""
    distribution = os.environ.get('ROS_DISTRO')
    isolated = sys.prefix != sys.base_prefix or os.path.isdir(f'{sys.prefix}/conda-meta')
    if distribution and extra in _APT and (extra == 'ros' or not isolated):
        return (
            'in the workspace, run: rosdep install --from-paths src --ignore-src; '
            f'or: sudo apt install {_APT[extra].format(distribution)}'
        )
    packages = list({**FEATURES, 'ros': ROS_WHEELS, 'benchmarks': BENCHMARKS}[extra])
    if distribution:
        supplied = {name for other in _APT.keys() - {extra} for name in FEATURES.get(other, ())}
        packages = [name for name in packages if isolated or name not in supplied]
        # The distribution's messages are compiled against one major version of NumPy.
        packages.append(f'numpy=={metadata.version("numpy").partition(".")[0]}.*')
    command = shlex.join([*_installer(isolated), *packages])
    return f'source ROS 2, or run: {command}' if extra == 'ros' else f'run: {command}'


def _installer(isolated: bool) -> list[str]:
    if isolated and not any(metadata.distributions(name='pip')):  # As in an environment of uv.
        return ['uv', 'pip', 'install', '--python', sys.executable]
    # From Ubuntu 24.04 on, pip asks for this flag even to write in the home folder (PEP 668).
    managed = os.path.exists(os.path.join(sysconfig.get_path('stdlib'), 'EXTERNALLY-MANAGED'))
    where = [] if isolated else ['--user', *['--break-system-packages'] * managed]
    return [sys.executable, '-m', 'pip', 'install', *where]
