"""Models that are written as a user's own would be. Nothing else in the package knows of them."""
