"""A file or a frame to typed columns. Nothing here knows of markets."""
