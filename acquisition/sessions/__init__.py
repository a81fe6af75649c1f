"""The session file: its layout, its records, and how it is written and read."""
