"""`python -m seds_jax` is the `seds` command."""

from ._cli import main

if __name__ == "__main__":
    main()
