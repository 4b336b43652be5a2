"""What a piece of text means: a name, a date, a number or a unit."""
