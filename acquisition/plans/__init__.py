"""A run as plain data: its steps, the conditions of its frames, and its timeouts."""
