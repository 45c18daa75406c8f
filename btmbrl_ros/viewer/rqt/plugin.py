"""The plugin for rqt: the weights, θ̂ and the state of a run, by name."""

from typing import Any

# Matplotlib takes the Qt that has been imported before it.
from python_qt_binding import QtCore, QtWidgets  # isort: skip
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from rqt_gui_py.plugin import Plugin

from btmbrl_ros.errors import InputError
from btmbrl_ros.nodes.runtime.graph import NAMESPACE, check_namespace
from btmbrl_ros.viewer.charts import Charts
from btmbrl_ros.viewer.rqt.board import Board, charts_of
from btmbrl_ros.viewer.rqt.listener import EARLY, Listener

#: The milliseconds from the end of one drawing to the next.
_PAUSE = 500


class Learning(Plugin):
    """Shows a run from its first sample under `rqt:=true`, and otherwise from when it is opened."""

    def __init__(self, context: Any) -> None:
        super().__init__(context)
        self.setObjectName('Learning')
        self._canvas, self._field = FigureCanvasQTAgg(Figure()), QtWidgets.QLineEdit()
        self._canvas.setMinimumSize(1100, 640)
        self._field.editingFinished.connect(self._listen)
        widget = QtWidgets.QWidget()
        widget.setObjectName('LearningWidget')
        widget.setWindowTitle('btmbrl: learning')
        heading, layout = QtWidgets.QFormLayout(), QtWidgets.QVBoxLayout(widget)
        heading.addRow('Namespace', self._field)
        layout.addLayout(heading)
        layout.addWidget(self._canvas, 1)
        context.add_widget(widget)
        self._board, self._text, self._absent = Board(self._canvas.figure), '', ''
        self._heard: tuple[Listener, Charts] | None = None
        self._timer = QtCore.QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._draw)

    def restore_settings(self, _: Any, instance_settings: Any) -> None:
        self._field.setText(str(instance_settings.value('namespace', NAMESPACE)))
        self._listen()

    def save_settings(self, _: Any, instance_settings: Any) -> None:
        instance_settings.set_value('namespace', self._field.text())

    def shutdown_plugin(self) -> None:
        self._field.blockSignals(True)
        self._timer.stop()
        self._leave()

    def _listen(self) -> None:
        if self._heard is not None and self._field.text() == self._text:
            return
        self._leave()
        self._text = self._field.text()
        try:
            namespace = check_namespace(self._text)
        except InputError as error:
            self._absent = str(error)
        else:
            listener = EARLY.pop(namespace, None) or Listener(namespace)
            self._heard = listener, Charts(listener.timeline)
            self._absent = f'waiting for the states of {namespace}'
        self._timer.start(0)

    def _leave(self) -> None:
        if self._heard is not None:
            self._heard[0].close()
        self._heard = None

    def _draw(self) -> None:
        charts = []
        if self._heard is not None:
            listener, source = self._heard
            with listener.lock:
                charts = charts_of(source, listener.timeline.end)
        self._board.draw(charts, self._absent)
        self._canvas.draw()
        self._timer.start(_PAUSE)
