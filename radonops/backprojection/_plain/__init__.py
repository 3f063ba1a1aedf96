"""The projectors and filtered backprojection in plain array code, for any array library."""
