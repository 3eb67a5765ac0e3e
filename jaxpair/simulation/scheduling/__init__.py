"""Running batches on cores, devices and processes, and keeping their progress."""
