"""Who hears whom, and how well: `[network]` and `[channel]`."""
