"""Refusing an option that is given twice, of which click would silently keep the last."""

import click


class CommandGroup(click.Group):
    """Checks the words of whichever of its commands is run."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, words = super().resolve_command(ctx, args)
        if command is not None and not ctx.resilient_parsing:
            _refuse_repeats(command, words)
        return name, command, words


def _refuse_repeats(command: click.Command, words: list[str]) -> None:
    """The words are parsed by a twin of the command, whose options keep all their values."""
    options = [option for option in command.params if isinstance(option, click.Option)]
    twin = click.Command(command.name, params=list(map(_keeping_all, options)))
    lenient = {"resilient_parsing": True, "ignore_unknown_options": True}
    given = twin.make_context(command.name, list(words), None, **lenient).params
    for option in options:
        values = list(dict.fromkeys(given.get(str(option.name)) or ()))
        if len(values) < 2 or option.multiple:
            continue
        if option.is_flag:
            flags = f"{option.opts[0]} and {option.secondary_opts[0]}"
            raise click.UsageError(f"{flags} contradict each other. Give only one.")
        raise click.UsageError(
            f"{option.opts[0]} is given more than once, as {values[0]!r} and {values[1]!r}. "
            "Give it once; if it takes a list, separate the values with commas."
        )


def _keeping_all(option: click.Option) -> click.Option:
    flags = [*option.opts, *(f" /{flag}" for flag in option.secondary_opts)]
    if option.is_flag or option.count:
        return click.Option([*flags, str(option.name)], is_flag=True, multiple=True)
    return click.Option([*flags, str(option.name)], nargs=option.nargs, multiple=True)
