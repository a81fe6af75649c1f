"""The console in the browser: a thin layer over the commands' own functions and files.

Start at `server`, which serves `routes` behind `guards`. The `desk` holds what is going on.
"""
