"""Result objects, and saving and loading them."""
