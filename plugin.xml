<library path=".">
  <class name="Learning" type="btmbrl_ros.viewer.rqt.plugin.Learning" base_class_type="rqt_gui_py::Plugin">
    <description>The weights, the estimate and the state of a btmbrl_ros run.</description>
    <qtgui>
      <group>
        <label>Visualization</label>
        <icon type="theme">folder</icon>
      </group>
      <label>btmbrl Learning</label>
      <icon type="theme">utilities-system-monitor</icon>
      <statustip>The weights, the estimate and the state of a btmbrl_ros run.</statustip>
    </qtgui>
  </class>
</library>
