"""What decides a stored number: the settings, the user's code, and netsim's own revision."""
