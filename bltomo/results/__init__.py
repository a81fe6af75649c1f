"""What the commands return, as objects, as files, and as sentences and tables."""
