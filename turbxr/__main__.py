"""``python -m turbxr``, for where the command is not on the path."""

from turbxr.cli import main

if __name__ == "__main__":
    main(prog_name="turbxr")
