"""Draws the splits, analyses each half alone, and brings the halves together. Arrays only."""
