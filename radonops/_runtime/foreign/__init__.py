"""The code that looks inside the objects of PyLops and PyTorch."""
