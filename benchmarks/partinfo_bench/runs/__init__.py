"""One run, from its scenario and its entrant to its stored result."""
