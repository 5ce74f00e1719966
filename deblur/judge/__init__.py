"""Two small networks that look at pictures and paint nothing: one finds what is sharp, and one what got better."""
