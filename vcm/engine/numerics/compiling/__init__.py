"""Compile the hottest loops to machine code with LLVM, through llvmlite.

A *kernel* is a Python function that writes a loop's instructions, instead of running it. Its
arguments stand for arrays and numbers that are known only when the compiled code runs::

    @kernel
    def double(numbers, count):
        for at in loop(count):
            numbers[at] = 2.0 * numbers[at]

A kernel compiles in about a tenth of a second, so nothing is cached on disk. Each one has an
equivalent in NumPy, which small jobs use, and against which it is tested.

choice   decides whether a job is large enough to compile; the only module that never imports LLVM
values   the numbers, vectors and arrays inside a kernel, and their arithmetic
flow     loops, conditions and variables inside a kernel
kernels  the decorator `kernel`, which compiles a function and calls the result
"""
