"""R's output, and the scripts that made it."""
