"""Whether a service's log lets an IdP tell who did what, and a copy that does not.

Invariants:
- No report holds a name, a pseudonym or any other value from a log.
- A line that cannot be read is counted, keeps the log from passing, and is left out of a copy.
"""
