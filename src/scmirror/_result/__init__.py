"""The record of a result, the selection that follows from it, and its storage."""
