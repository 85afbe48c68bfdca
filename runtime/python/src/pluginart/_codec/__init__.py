"""FlatBuffers, read and written from a descriptor."""
