"""One module for each command, with a function of the same name.

`fxhekm --help` imports them all. So each reaches NumPy and the rest only when it runs: through the public packages,
which load a name when it is first used, or by an import inside the function.
"""
