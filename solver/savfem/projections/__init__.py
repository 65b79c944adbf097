"""Functions onto a space, and fields from one mesh of a forest to another."""
