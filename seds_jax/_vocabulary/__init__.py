"""One record for each input, variable and flag. Nothing here is slow to import."""
