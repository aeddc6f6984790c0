"""Files of link states over time."""
