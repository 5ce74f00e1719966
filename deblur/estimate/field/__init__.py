"""Blur that varies over the frame."""
