"""The node, which is one SimPy process, and the protocols that run on it."""
