"""Drivers for real devices. None has yet met its device; see docs/drivers.md."""
