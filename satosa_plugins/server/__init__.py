"""`satosa-ap serve`: SATOSA's core behind our own WSGI wrapper."""
