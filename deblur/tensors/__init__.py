"""Shapes and types, the FFT and colour."""
