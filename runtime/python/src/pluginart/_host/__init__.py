"""The host's side. `pluginart serve` runs as a child and supervises the plugins."""
