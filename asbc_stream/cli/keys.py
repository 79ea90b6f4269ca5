"""`asbc keys`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from asbc_stream.errors import FileError

if TYPE_CHECKING:
    from asbc_stream.link.security.keys import Grant, Role

_PATH = click.Path(path_type=Path)
_directory = click.argument("directory", metavar="DIR", type=_PATH)
_role = click.option(
    "--role",
    type=click.Choice(["sensor", "subscriber", "operator"]),
    default="sensor",
    help="A sensor publishes its own names, a subscriber reads, and an operator reads, fetches "
    "bursts and tunes. [sensor]",
)
_names = click.option(
    "--name", "names", multiple=True, help="A stream that this sensor may publish; may end in *."
)
_label = click.option("--label", help="What to call the key when listing or revoking it.")


@click.group(
    epilog="""\b
Example:
  concentrator$ asbc keys init keys
  sensor$       asbc keys new feeder-1.key --concentrator PUBLIC
  concentrator$ asbc keys allow keys PUBLIC --name feeder-1"""
)
def command() -> None:
    """Make, allow and revoke keys. Changes need no restart."""


@command.command(epilog="Example: asbc keys init keys")
@_directory
def init(directory: Path) -> None:
    """Make a concentrator's key directory, if need be, and print its public key."""
    from asbc_stream.link.security.keys import Keyring

    public = Keyring.create(directory).key.public
    click.echo(public)
    _hint(f"Start with:   asbc concentrator --keys {shlex.quote(str(directory))}")
    _hint(f"On each peer: asbc keys new FILE --concentrator {public}")


@command.command(epilog="Example: asbc keys new feeder-1.key --concentrator PUBLIC")
@click.argument("file", type=_PATH)
@click.option("--concentrator", required=True, metavar="PUBLIC", help="From `asbc keys init`.")
def new(file: Path, concentrator: str) -> None:
    """On a peer: make its key file, and print its public key."""
    from asbc_stream.link.security.keys import create_key

    public = create_key(file, concentrator).public
    click.echo(public)
    _hint(f"At the concentrator: asbc keys allow DIR {public} --name {shlex.quote(file.stem)}")
    _hint("(or --role subscriber, or --role operator, in place of --name)")


@command.command(epilog="Example: asbc keys allow keys PUBLIC --name feeder-1")
@_directory
@click.argument("public")
@_role
@_names
@_label
def allow(
    directory: Path, public: str, role: "Role", names: tuple[str, ...], label: str | None
) -> None:
    """At the concentrator: admit a peer's public key."""
    from asbc_stream.link.security.keys import Grant, Keyring

    default = names[0].rstrip("* ") if names else ""
    grant = Grant(role, label or default or f"{role}-{public[:8]}", names)
    Keyring(directory).allow(public, grant)
    click.echo(f"allowed {_describe(grant)}")


@command.command(epilog="Example: asbc keys issue keys viewer.key --role subscriber")
@_directory
@click.argument("file", type=_PATH)
@_role
@_names
@_label
@click.option("--keep", is_flag=True, help="If FILE exists, leave it and its grant as they are.")
def issue(
    directory: Path, file: Path, role: "Role", names: tuple[str, ...], label: str | None, keep: bool
) -> None:
    """At the concentrator: init, new and allow in one, where FILE can be carried safely."""
    from asbc_stream.link.security.keys import Grant, Keyring, create_key

    if file.exists():
        if keep:
            return
        raise FileError(f"{file} exists, and a key is never overwritten")
    grant = Grant(role, label or file.stem, names).checked()
    keyring = Keyring.create(directory)
    keyring.allow(create_key(file, keyring.key.public).public, grant)
    click.echo(f"wrote {file}, and allowed {_describe(grant)}")


@command.command(epilog="Example: asbc keys revoke keys feeder-1")
@_directory
@click.argument("which", metavar="LABEL_OR_PUBLIC")
def revoke(directory: Path, which: str) -> None:
    """Withdraw a key. A running concentrator cuts it off at once."""
    from asbc_stream.link.security.keys import Keyring

    for grant in Keyring(directory).revoke(which):
        click.echo(f"revoked {_describe(grant)}")


@command.command("list", epilog="Example: asbc keys list keys")
@_directory
def list_keys(directory: Path) -> None:
    """Show the concentrator's public key, and every key that is allowed."""
    from asbc_stream.link.security.keys import Keyring

    keyring = Keyring(directory)
    click.echo(f"{keyring.key.public}  this concentrator")
    for public, grant in keyring.grants.items():
        click.echo(f"{public}  {_describe(grant)}")


def _describe(grant: "Grant") -> str:
    return f"{grant.label}: {grant.role}" + (f" of {', '.join(grant.names)}" if grant.names else "")


def _hint(text: str) -> None:
    click.echo(text, err=True)
