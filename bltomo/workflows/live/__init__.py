"""Estimate the sources in a worker process while a scan goes on."""
