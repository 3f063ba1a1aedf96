"""What the algorithms of all geometries share: the interface of a plan, and tables of views."""
