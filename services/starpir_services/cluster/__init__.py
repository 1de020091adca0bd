"""Sets up clusters, runs one on this machine, and injects faults into it."""
