"""Arrays in, arrays out: screening, group SCAD, INIS, smoothing and inference."""
