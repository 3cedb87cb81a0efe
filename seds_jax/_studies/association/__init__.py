"""Does the test predict the outcome?"""
