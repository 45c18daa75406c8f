"""Runs a node graph as child processes, where `ros2 launch` is not installed."""

import os
import signal
import subprocess
import sys
import time

from btmbrl_ros.nodes.runtime.graph import RESPAWN_DELAY, Graph, Program
from btmbrl_ros.nodes.runtime.program import StopRequest


def run_graph(graph: Graph) -> tuple[int, list[str]]:
    """Run until an essential program ends or Ctrl-C, and leave no process.

    Return the plant's exit status, and a line for each program that died and stayed dead.
    """
    with StopRequest() as stop:
        children = [_Child(program, graph) for program in graph.programs]
        try:
            while not stop and all(child.poll() for child in children):
                time.sleep(0.05)
        finally:
            for child in children:
                child.end(graph.exit_timeout)
    needed = (c for c, each in zip(children, graph.programs, strict=True) if not each.optional)
    return children[0].status, [child.death for child in needed if child.death]


class _Child:
    def __init__(self, program: Program, graph: Graph) -> None:
        self._program, self._environment = program, {**os.environ, **graph.environment}
        self._process: subprocess.Popen[bytes] | None = None
        self._due: float | None = 0.0
        self.status, self.death = 0, ''

    def poll(self) -> bool:
        """Start the program when that is due, and tell whether the run can go on."""
        program = self._program
        if self._due is not None and time.monotonic() >= self._due:
            # In a session of its own, Ctrl-Z cannot freeze the plant in the middle of a motion.
            self._due, self.death = None, ''
            self._process = subprocess.Popen(
                program.command(),
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=2,
                start_new_session=True,
            )
        if self._process is None or self._process.poll() is None:
            return True
        self._note(self._process.returncode)
        self._process = None
        if program.essential:
            return False
        self.death = self.death or f'the {program.name} node ended early'
        again = program.respawn and self.status != 2
        self._due = time.monotonic() + RESPAWN_DELAY if again else None
        outlook = 'restarting it' if again else 'the others go on'
        print(f'btmbrl: {self.death}; {outlook}', file=sys.stderr)
        return True

    def end(self, exit_timeout: float) -> None:
        """Ask the program to end, wait for it, and kill it if it does not."""
        process = self._process
        if process is None:
            return
        process.terminate()
        process.send_signal(signal.SIGCONT)
        try:
            if process.wait(exit_timeout) != -signal.SIGTERM:  # It had not yet set its handlers.
                self._note(process.returncode)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
            self.death = f'the {self._program.name} node hung, and was killed'

    def _note(self, status: int) -> None:
        self.status, name = status, self._program.name
        if status < 0:
            self.death = f'the {name} node died of {signal.Signals(-status).name}'
        elif status and not (name == 'plant' and status == 1):  # Its report gives the cause.
            self.death = f'the {name} node ended with status {status}'
