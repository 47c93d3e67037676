"""A bus: who may send on it, what is sent next, and what is heard."""
