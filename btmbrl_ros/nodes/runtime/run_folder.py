"""The private folder of one run: the configuration goes in, and each node's report comes out.

The nodes get what `load_config` has read, and not the user's file, which rcl may reject.
"""

import json
from pathlib import Path
from typing import Any

from btmbrl_ros.assembly.loading import load_config
from btmbrl_ros.settings.config import Config


def write_config(folder: Path, config: Config) -> None:
    """Leave the configuration for the nodes."""
    (folder / 'config.json').write_text(json.dumps(config.given))


def read_config(folder: Path) -> Config:
    """Return the configuration of the run."""
    return load_config(json.loads((folder / 'config.json').read_text()))


def write_report(folder: Path, node: str, report: dict[str, Any]) -> None:
    """Leave a node's part of the summary."""
    (folder / f'{node}.json').write_text(json.dumps(report))


def read_report(folder: Path, node: str) -> dict[str, Any]:
    """Return a node's part of the summary, which is empty if the node was killed."""
    try:
        return json.loads((folder / f'{node}.json').read_text())
    except (OSError, ValueError):
        return {}
