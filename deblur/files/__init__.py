"""Reading and writing users' pictures and kernels. Not part of the public interface."""
