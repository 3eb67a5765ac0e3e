"""Links: the CDFs that turn a gap in merit into a chance."""
