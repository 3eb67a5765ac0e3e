"""What a user asks of a study, checked and frozen."""
