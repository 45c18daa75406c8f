"""From a preset or a file to a complete `Config`, and from that to the parts of the method."""
