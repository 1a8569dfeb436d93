"""What the scripts in tools/bench share, and the parts of the larger ones."""
