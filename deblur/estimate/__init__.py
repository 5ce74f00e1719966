"""What a picture tells about its own noise and blur."""
