"""The kinds of value that many keys take: matrices, functions and functions of the step."""
