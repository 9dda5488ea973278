"""From a reference to a file's bytes or text, and the record of what was read."""
