"""Writes a study up as an HTML report, or as text for a protocol, in its own study's words."""
