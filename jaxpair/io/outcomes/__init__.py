"""From the labels of an outcome column to who won."""
