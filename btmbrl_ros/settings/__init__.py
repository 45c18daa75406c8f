"""Parameters: their declarations, their files, and the `Config` that holds their values."""
