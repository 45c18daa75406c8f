"""The ROS 2 nodes: messages in, a call into the layers below, messages out.

The package of a node holds its `main`, which must set the signal handlers and limit BLAS before
NumPy or rclpy loads. So the node itself is in `node.py`, which is imported late.
"""
