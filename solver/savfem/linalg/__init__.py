"""Linear solvers for one step, behind the interface in `system`."""
