"""Birth pulse's compiled log-density. Each function has its adjoint beside it.

The data are arrays, so one compilation serves every formula and every kind of study.
"""
