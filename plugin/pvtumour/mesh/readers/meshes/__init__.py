"""Mesh formats: through VTK or meshio, with readers of our own for what those two misread."""
