"""What each pixel says: outliers, clipping, the tone curve, and whether the channels belong together."""
