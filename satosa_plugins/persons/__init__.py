"""A person's own data at the AP: whose it is, how it is sealed, and the page that shows it."""
