"""The maths of teams, in which each node estimates a state of its own."""
