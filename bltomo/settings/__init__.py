"""How TOML settings are read and checked, and the schema of the study file."""
