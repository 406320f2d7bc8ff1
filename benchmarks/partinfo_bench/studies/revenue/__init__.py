"""What disclosure does to a seller whose buyers compete."""
