"""What a Fit answers with, one file for each kind of question."""
