"""Which switches to open for the least losses: a search finds the answer and a model bounds it."""
