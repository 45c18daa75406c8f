"""What `btmbrl doctor` makes of a robot that it has listened to. Nothing here imports ROS."""
