"""How each server is started, and its request for each workload."""
