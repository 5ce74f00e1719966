"""The solve: how a picture was made and a prior give a variational inequality, which is solved in tiles."""
