"""The protocol's bytes, and the streams that carry them."""
