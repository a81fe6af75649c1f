"""The rig file, and the devices that it describes."""
