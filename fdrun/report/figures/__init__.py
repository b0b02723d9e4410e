"""Results as pictures. Only `render` imports matplotlib."""
