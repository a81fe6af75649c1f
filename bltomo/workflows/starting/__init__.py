"""The commands that set up a new folder."""
