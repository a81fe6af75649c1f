"""The commands for planar IVIS images, which need no tomography."""
