"""Assess frames as they arrive: automatic exposure, light leaks and a failed shutter."""
