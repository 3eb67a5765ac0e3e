"""Models, one file each. A model is a system of equations that also knows its data."""
