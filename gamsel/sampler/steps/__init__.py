"""Internal: the compiled moves that an iteration is made of.

They are written as loops, since numba takes seconds to compile each array expression.
"""
