"""Builds the package for pip and for colcon alike."""

import runpy
import sys
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

NAME = 'btmbrl_ros'
MANIFEST = ElementTree.parse('package.xml').getroot()

# The wheels of ROS 2 exist for these platforms only.
WHEEL_PLATFORMS = (
    "sys_platform == 'linux' and platform_machine == 'x86_64' and python_version < '3.14'"
)
DECLARED = runpy.run_path(f'{NAME}/extras.py')
FEATURES = {extra: list(names) for extra, names in DECLARED['FEATURES'].items()}
EVERY_FEATURE = sorted({name for names in FEATURES.values() for name in names})
ROS = [f'{wheel}; {WHEEL_PLATFORMS}' for wheel in DECLARED['ROS_WHEELS']]
EXTRAS = {
    **FEATURES,
    'ros': ROS,
    'all': EVERY_FEATURE + ROS,
    # Without the ROS wheels, so that it can be installed beside a sourced ROS 2.
    'dev': [
        *EVERY_FEATURE,
        'example-robot-data',
        'franky-sim',
        'import-linter~=2.18',
        'mypy~=2.5.0',
        'playwright',
        'pytest>=7',
        'pytest-xdist',
        'ruff~=0.17.8',
        'setuptools',
        'types-PyYAML',
    ],
    'benchmarks': list(DECLARED['BENCHMARKS']),
}


def data_files():
    files = [
        ('share/ament_index/resource_index/packages', [f'resource/{NAME}']),
        (f'share/{NAME}', ['package.xml', 'plugin.xml']),
    ]
    for folder in ('config', 'launch'):
        for path in sorted(Path(folder).rglob('*')):
            if path.is_file() and '__pycache__' not in path.parts:
                files.append((f'share/{NAME}/{path.parent.as_posix()}', [path.as_posix()]))
    # pip puts the programs in bin/. colcon puts them in lib/, by setup.cfg, which is not on PATH.
    if {'bdist_wheel', 'editable_wheel'}.isdisjoint(sys.argv):
        files.append(('bin', ['resource/btmbrl']))
    return files


setup(
    name=NAME,
    version=MANIFEST.findtext('version'),
    description=MANIFEST.findtext('description'),
    license=MANIFEST.findtext('license'),
    python_requires='>=3.10',
    packages=find_packages(include=[NAME, f'{NAME}.*']),
    package_data={NAME: ['py.typed']},
    data_files=data_files(),
    install_requires=['numpy>=1.21', 'scipy>=1.8', 'PyYAML>=5.4'],
    # colcon runs pytest for a package whose `test` extra names it.
    extras_require={**EXTRAS, 'test': ['pytest']},
    entry_points={
        'console_scripts': [
            f'btmbrl = {NAME}.cli.main:main',
            f'viewer_node = {NAME}.viewer:main',
            *(
                f'{node}_node = {NAME}.nodes.{node}:main'
                for node in ('plant', 'estimator', 'learner', 'recorder')
            ),
        ],
    },
)
