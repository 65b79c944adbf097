"""Time discretisations, one to a file. Each maps a state to the next."""
