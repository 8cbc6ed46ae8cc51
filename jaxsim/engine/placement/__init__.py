"""Where the replicas run: devices, processes, and the width of their tiles."""
