"""The statistics of an animal study, on plain arrays."""
