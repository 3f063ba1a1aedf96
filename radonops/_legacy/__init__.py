"""All that exists only to open what earlier releases stored. It is loaded when such a file is met.

The private names and attributes in these files are those of the release in question.
"""
