"""The estimator and the learner, run over a recording. No ROS."""
