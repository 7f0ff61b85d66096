"""The parts of the extensions. A .pxd file is inline code, which each extension that cimports it
compiles for itself. A .pxi file is compiled once, in `_core`."""
