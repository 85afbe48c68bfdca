"""The plugin's side."""
