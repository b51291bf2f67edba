"""`python -m bench` is the `hilbench` command."""

from bench.cli import main

if __name__ == "__main__":
    main()
