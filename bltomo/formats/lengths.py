"""The units of length that files are saved in."""

MM_PER_UNIT = {"inch": 25.4, "mm": 1.0, "cm": 10.0, "m": 1e3, "um": 1e-3, "nm": 1e-6}
MM_PER_UNIT |= dict.fromkeys(("µm", "μm", r"\u00b5m", "micron", "microns"), MM_PER_UNIT["um"])
