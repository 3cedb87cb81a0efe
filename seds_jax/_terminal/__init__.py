"""Lays out results, pilots and cubes as text for a terminal."""
