"""Second stage: the columns of a table give each row its site, day and value."""
