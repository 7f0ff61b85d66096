"""Parts of the compiled core: inline code that `_core.pyx` cimports."""
