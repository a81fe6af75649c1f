"""The study and rig files."""
