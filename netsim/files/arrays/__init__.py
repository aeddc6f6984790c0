"""Files of matrices."""
