"""The MPI ranks that share a run, and the nodes that they share."""
