"""Results in words: tables for a terminal, cautions, and a protocol paragraph."""
