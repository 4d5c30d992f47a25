"""Formula and data in, arrays out, with the state that new data will need."""
