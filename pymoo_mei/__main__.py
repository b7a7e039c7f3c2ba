"""``python -m pymoo_mei``."""

from pymoo_mei.cli import main

if __name__ == "__main__":
    main()
