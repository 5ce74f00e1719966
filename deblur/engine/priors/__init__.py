"""What a sharp picture is expected to look like. Pictures here have zero mean and unit contrast."""
