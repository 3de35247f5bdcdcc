"""What is solved: Python functions, external commands and the failure expression."""
