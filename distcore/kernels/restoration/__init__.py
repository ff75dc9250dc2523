"""The exact search for the switching that restores supply after a fault."""
