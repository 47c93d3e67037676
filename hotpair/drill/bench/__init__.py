"""Real processes, cabled to simulated wires."""
