"""The compiling and caching of PyTensor graphs, and what our Ops share."""
