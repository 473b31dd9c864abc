"""What all plugins of one site share: settings, keys, trusted peers and the database."""
