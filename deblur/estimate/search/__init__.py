"""Blind deconvolution: proposers give candidates, one score ranks them, and a verdict selects."""
