"""A shared radio: messages go out as frames, which wait for the air and can collide."""
