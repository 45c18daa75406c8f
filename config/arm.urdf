<?xml version="1.0"?>
<!-- A small geared arm with four joints. It points straight up at zero, and its elbow cannot
     straighten. At the wrist, friction outweighs inertia within a small part of one sample. -->
<robot name="geared_arm">
  <link name="base"/>
  <link name="turret">
    <inertial>
      <origin xyz="0 0 0.03"/>
      <mass value="0.7"/>
      <inertia ixx="0.0009" iyy="0.0009" izz="0.0008" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.03"/>
      <geometry><cylinder radius="0.045" length="0.06"/></geometry>
    </visual>
  </link>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0 0.005 0.14"/>
      <mass value="0.9"/>
      <inertia ixx="0.0075" iyy="0.0075" izz="0.0006" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.14"/>
      <geometry><box size="0.05 0.05 0.28"/></geometry>
    </visual>
  </link>
  <link name="forearm">
    <inertial>
      <origin xyz="0.004 0 0.11"/>
      <mass value="0.6"/>
      <inertia ixx="0.003" iyy="0.003" izz="0.0003" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.11"/>
      <geometry><box size="0.04 0.04 0.22"/></geometry>
    </visual>
  </link>
  <link name="hand">
    <inertial>
      <origin xyz="0 0 0.015"/>
      <mass value="0.15"/>
      <inertia ixx="0.00007" iyy="0.00007" izz="0.00006" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.02"/>
      <geometry><cylinder radius="0.028" length="0.04"/></geometry>
    </visual>
  </link>
  <link name="tool"/>
  <joint name="waist" type="revolute">
    <parent link="base"/>
    <child link="turret"/>
    <origin xyz="0 0 0.06"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.6" upper="2.6" effort="25" velocity="2.5"/>
    <dynamics damping="3" friction="1.5"/>
  </joint>
  <joint name="shoulder" type="revolute">
    <parent link="turret"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0.06"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.7" upper="1.7" effort="50" velocity="2"/>
    <dynamics damping="10" friction="2"/>
  </joint>
  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 0 0.28"/>
    <axis xyz="0 1 0"/>
    <limit lower="0.2" upper="2.7" effort="25" velocity="2.5"/>
    <dynamics damping="3" friction="1.5"/>
  </joint>
  <joint name="wrist" type="revolute">
    <parent link="forearm"/>
    <child link="hand"/>
    <origin xyz="0 0 0.22"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.6" upper="1.6" effort="12" velocity="3"/>
    <dynamics damping="1" friction="1"/>
  </joint>
  <joint name="flange" type="fixed">
    <parent link="hand"/>
    <child link="tool"/>
    <origin xyz="0 0 0.04"/>
  </joint>
</robot>
