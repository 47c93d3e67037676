"""What a drill leaves behind, and the verdicts drawn from it."""
