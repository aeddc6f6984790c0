"""What the nodes measure: `[[sensors]]` and `[measurements]`."""
