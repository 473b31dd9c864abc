"""What the operator's commands do with a site's folder."""
