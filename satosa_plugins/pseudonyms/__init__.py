"""hashedIDs: which upstream ID counts, how it is converted and kept, and what else is released."""
