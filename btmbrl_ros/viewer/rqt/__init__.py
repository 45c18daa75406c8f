"""The plugin for rqt."""
