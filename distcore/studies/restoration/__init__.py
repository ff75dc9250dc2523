"""Supply after a fault: one event with its switching order, every fault in turn, and reliability."""
