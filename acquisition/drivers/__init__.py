"""Drivers for real devices. They are tested on emulators and demo adapters, not on hardware."""
