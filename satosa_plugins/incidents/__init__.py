"""Reversing a hashedID under policy, to the user's own IdP only, with an audit trail."""
