"""Results for a terminal, and as one HTML report. A study supplies its own sentences."""
