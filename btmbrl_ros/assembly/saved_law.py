"""The learning law that a checkpoint holds, which an unset `learner.law` has to follow."""

import json
import os
import zipfile

#: The member of a checkpoint that describes it, and the most of it that is read here, in bytes.
HEADER, _MOST_BYTES = 'header.json', 1 << 22


def saved_law(path: str | None) -> object:
    """Return the law's name, or None. Loading the file reports whatever is wrong with it."""
    if path is None or not os.path.isfile(path := os.path.expanduser(path)):
        return None
    try:
        with zipfile.ZipFile(path) as archive, archive.open(HEADER) as header:
            parts = json.loads(header.read(_MOST_BYTES))['parts']
        return parts['learner']['must_match']['learner.law']
    except Exception:  # zipfile, zlib and json each have errors of their own.
        return None
