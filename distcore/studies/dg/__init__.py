"""The network at several levels of distributed generation."""
