"""The built-in mouse: a smooth, posable body with a skeleton and organs."""
