"""The commands that drive the rig."""
