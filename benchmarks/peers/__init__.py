"""Other programs that solve the same problems. Each runs in a process of its own."""
