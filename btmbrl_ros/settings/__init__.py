"""Parameters: their declarations, their files and their checks."""
