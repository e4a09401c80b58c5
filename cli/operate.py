"""Commands that run and maintain an archive."""

from collections.abc import Callable

from cli.feed import upgrade

COMMANDS: tuple[Callable[..., None], ...] = ()
DB_COMMANDS = (upgrade,)
