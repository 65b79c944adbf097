"""The finite element space on a domain, and the memory that it needs."""
