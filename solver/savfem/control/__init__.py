"""The choice of steps and meshes, the estimates of the error, and the state at any time. For any model."""
