"""What commit 58316d7 computed, printed and saved. Later releases are held to it."""
