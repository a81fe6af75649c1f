"""Analyse lit photographs: segment the animals, and register an anatomy to their outlines."""
