"""The method: NumPy and SciPy, no ROS, no I/O."""
