"""The ROS 2 nodes: messages in, a call into `control`, messages out."""
