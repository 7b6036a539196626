"""Arrays in, arrays out: moments, intervals, regions, smoothing and rounding."""
