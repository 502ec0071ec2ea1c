"""Which sets of genes rise together? Start at `question.py`."""
