"""The program's first lines. They import nothing else, so that Ctrl-C is quiet from the start."""

import sys

INTERRUPTED = 130


def start() -> None:
    """The `fxhekm` command."""
    try:
        from fxhekm_cli.main import main

        main()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


if __name__ == "__main__":
    start()
