"""Pages, replies and cookies, without a framework's request cycle."""
