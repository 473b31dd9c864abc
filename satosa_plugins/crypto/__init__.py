"""Keys and small constructions over pyca/cryptography."""
