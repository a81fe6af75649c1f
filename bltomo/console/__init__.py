"""The console in the browser: a thin layer over the commands' own functions and files.

Start at `server`, which serves `routes` behind `guards`. `state` holds the running jobs.
"""
