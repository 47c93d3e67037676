"""Real processes on simulated wires: the demo, and drills with their verdicts."""
