"""The table of each driver in rig.toml. A table checks its keys and builds its device."""
