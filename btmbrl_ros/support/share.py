"""Where the presets, launch files and descriptions are, in a checkout or an installation."""

from pathlib import Path


def share_directory() -> Path:
    """Return the folder that holds `config/` and `launch/`."""
    package = Path(__file__).resolve().parents[1]
    # A checkout first; then the prefix of a wheel or a colcon workspace, some levels up.
    candidates = [package.parent, *(up / 'share' / package.name for up in package.parents)]
    for folder in candidates:
        if (folder / 'package.xml').is_file() and (folder / 'config').is_dir():
            return folder
    raise FileNotFoundError(f'the share folder of {package} is missing; install the package again')
