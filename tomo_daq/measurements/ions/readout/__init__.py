"""How many photons bright and dark ions give, and how that is calibrated."""
