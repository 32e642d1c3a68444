"""Whether a gain survives a moved optimum, rotated axes and random points."""
