"""Does the test predict the time to an event, in a study with staggered entry?"""
