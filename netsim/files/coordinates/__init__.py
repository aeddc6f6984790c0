"""Files of positions and of movement, and longitude and latitude as metres."""
