"""The backprojection slice theorem: the fast method (`plan`) and the paper's own (`polar`)."""
