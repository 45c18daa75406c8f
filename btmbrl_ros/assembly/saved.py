"""What has to be known of a checkpoint before it is loaded. Loading reports whatever is wrong."""

import json
import os
import zipfile

import numpy as np

from btmbrl_ros.models.base import Model
from btmbrl_ros.support.arrays import Array

#: The member of a checkpoint that describes it, and the most of it that is read here, in bytes.
HEADER, _MOST_BYTES = 'header.json', 1 << 22


def saved_law(path: str | None) -> object:
    """Return the name of its learning law, which an unset `learner.law` has to follow; or None."""
    if path is None or not os.path.isfile(path := os.path.expanduser(path)):
        return None
    try:
        with zipfile.ZipFile(path) as archive, archive.open(HEADER) as header:
            parts = json.loads(header.read(_MOST_BYTES))['parts']
        return parts['learner']['must_match']['learner.law']
    except Exception:  # zipfile, zlib and json each have errors of their own.
        return None


def saved_rotors(path: str | None, model: Model) -> Array | None:
    """Return the rotor inertias of its estimator, with −1 for one that is not known; or None."""
    if path is None or not os.path.isfile(path := os.path.expanduser(path)):
        return None
    try:
        with np.load(path) as archive:
            rotors = archive['estimator.law.extras'][: model.inputs]
            deviation = archive['estimator.law.deviation'][model.parameters :][: model.inputs]
        return np.where(2 * deviation < rotors, rotors, -1.0).reshape(model.inputs)
    except Exception:  # zipfile, zlib and NumPy each have errors of their own.
        return None
