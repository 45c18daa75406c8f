"""What the launch files share: their arguments, their actions and the rqt view."""
