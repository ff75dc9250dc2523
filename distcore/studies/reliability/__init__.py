"""Every fault in turn (N-1), and the reliability indices."""
