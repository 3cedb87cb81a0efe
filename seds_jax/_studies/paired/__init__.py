"""Is a new test better than an old one, on the same patients?"""
