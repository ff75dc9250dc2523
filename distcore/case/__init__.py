"""The case: its schema, its checks and the immutable model."""
