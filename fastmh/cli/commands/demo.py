"""`fastmh demo`"""

import click


@click.command()
def demo() -> None:
    """Simulate a cohort, its exome and an item bank, analyse them, and write the reports.

    Everything goes into a new folder under the current one. Each command is printed, so that it
    can be copied and run again.

    \b
    Example:
      fastmh demo
    """
    from fastmh.cli.demo.tour import new_folder, tour

    tour(new_folder())
