"""What the guard knows of an arm: its signals, its own estimates, and its model near one state."""
