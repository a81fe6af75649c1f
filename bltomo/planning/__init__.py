"""Forecast what frames would tell, and choose the next ones of an adaptive scan."""
