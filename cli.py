"""Runs the gcstore command from a checkout."""

from gcstore.commands import main

if __name__ == "__main__":
    main()
