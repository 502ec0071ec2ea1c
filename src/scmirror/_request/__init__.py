"""What the user asked for: the options, the columns and matrix that they name, and the job that results."""
