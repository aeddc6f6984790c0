"""Estimation maths on arrays. Means are matrices with one column per run."""
