"""Results, pilots and cubes as tables for a terminal."""
