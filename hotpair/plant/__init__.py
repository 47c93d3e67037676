"""`plant.toml`, read and checked."""
