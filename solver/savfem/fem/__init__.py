"""Finite elements: meshes, spaces and the forms on them."""
