"""`python -m reu_lib` is the `reu` command."""

from reu_lib.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
