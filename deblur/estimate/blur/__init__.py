"""Finding the blur: several are proposed, and one score judges them."""
