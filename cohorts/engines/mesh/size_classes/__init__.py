"""The classes of a mesh, and how numbers are shared and moved among them."""
