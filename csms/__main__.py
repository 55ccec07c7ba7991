"""`python -m csms` is the `csms` command."""

from csms.cli.main import main

if __name__ == "__main__":
    main()
