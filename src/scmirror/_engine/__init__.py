"""Draws the splits and runs any question on them, in threads or on Dask. Arrays only."""
