"""Three-phase models in the terms of OpenDSS: their allow-list, their storage, and the process that solves them."""
