"""Supply after one fault: isolation, the switching plan and its order."""
