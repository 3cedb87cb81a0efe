"""Maps a function of one design over labelled axes. Knows no statistics."""
