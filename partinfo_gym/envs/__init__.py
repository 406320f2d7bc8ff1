"""Adapters from the game to Gymnasium and PettingZoo, with their spaces and rendering."""
