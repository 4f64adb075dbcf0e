"""The decorators of ``jit``, for functions that only compiled code calls.

They leave out the wrapper for Python, which takes as long to compile as a small function itself.
Such a function must never be called from Python.
"""

from functools import partial

from mbt_bayes.backend.jit import jit as _jit

jit = partial(_jit, no_cpython_wrapper=True)
inlined = partial(jit, forceinline=True)
lean = partial(jit, _nrt=False)
