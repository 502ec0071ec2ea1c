"""Do the user's labels hold, and what marks them? Start at `question.py`."""
