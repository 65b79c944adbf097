"""The state at time 0, and the mesh that suits it."""
