"""Paths that come as messages, on the topic or as goals of the action. No ROS."""
