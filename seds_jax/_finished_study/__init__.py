"""What a finished study of one test shows, by the very tests whose power was computed."""
