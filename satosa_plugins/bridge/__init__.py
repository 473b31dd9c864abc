"""What the plugins share in order to fit into SATOSA."""
