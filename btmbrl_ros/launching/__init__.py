"""What the launch files share: their arguments, their actions and the views in rqt and RViz."""
