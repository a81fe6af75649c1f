"""The commands that prepare an anatomy."""
