"""`make bench`. Each target is a ratio between figures from the same run. Needs Linux."""
