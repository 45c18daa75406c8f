"""Write those samples of the stored formats that are missing from this folder.

A sample stands for users' files, which every later release must open. So never replace one: for
a new format version, add a line here.
"""

import subprocess
import sys
from pathlib import Path

#: Name: the `btmbrl` command that writes it. A checkpoint is named after its preset or
#: parameter file.
SAMPLES = {
    'lockstep_mcap_v1': 'run manipulator_paper --duration 0.6 --record {} --set rate=250 '
    '--set plant.lockstep=true',
    'real_time_sqlite3_v1': 'run manipulator_paper --duration 0.3 --record {} --set rate=250 '
    '--set record.storage=sqlite3',
    'manipulator_paper_v1.npz': 'simulate manipulator_paper --duration 1 --set checkpoint.save={}',
    'manipulator_v1.npz': 'simulate manipulator --duration 2 --set checkpoint.save={}',
    'two_state_v1.npz': 'simulate two_state --duration 1 --set checkpoint.save={}',
    'arm_v1.npz': 'simulate arm --duration 4 --set goal=[1,-0.5,2,1] --set plant.payload=0.6 '
    '--set checkpoint.save={}',
    'arm_v2.npz': 'simulate arm --duration 4 --set goal=[1,-0.5,2,1] --set plant.payload=0.6 '
    '--set checkpoint.save={}',
    'arm_v3.npz': 'simulate arm --duration 1.5 --path ../../config/arm_cycle.csv '
    '--set checkpoint.save={}',
    'own_model_v3.npz': 'simulate own_model.yaml --duration 2 --set checkpoint.save={}',
    'arm_v4.npz': 'simulate arm --duration 4 --set goal=[1,-0.5,2,1] --set plant.payload=0.6 '
    '--set checkpoint.save={}',
    'arm_v5.npz': 'simulate arm --duration 4 --set goal=[1,-0.5,2,1] --set plant.payload=0.6 '
    '--set checkpoint.save={}',
    'pendulum_v4.npz': 'simulate pendulum --duration 1.2 --set checkpoint.save={}',
}

if __name__ == '__main__':
    folder = Path(__file__).resolve().parent
    for name in sys.argv[1:] or SAMPLES:
        if not (folder / name).exists():
            words = SAMPLES[name].format(name).split()
            subprocess.run([sys.executable, '-m', 'btmbrl_ros', *words], cwd=folder, check=True)
