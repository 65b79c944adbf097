"""Compiled loops. Each file has a test that states the same thing in NumPy or scikit-fem."""
