"""`fastmh demo`"""

import click


@click.command()
def demo() -> None:
    """Simulate data, analyse them, and write the reports.

    The data are a cohort, its exome and an item bank. Everything goes into the new folder
    fastmh-demo. Each command is printed, so that you can copy it and run it again.

    \b
    Example:
      fastmh demo
    """
    from fastmh.cli.demo.tour import new_folder, tour

    tour(new_folder())
