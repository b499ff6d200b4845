"""`pqmon keys`: make a CURVE key pair."""

from pathlib import Path

import click

from pqmon.bus.keys import create_key_files


@click.command()
@click.argument("name", type=click.Path(path_type=Path))
def command(name: Path) -> None:
    """Make a key pair for encrypted connections: NAME.key and NAME.key_secret. Prints the public key.

    Make one pair for the daemon and one for each client. The daemon's config names its own secret
    file in publish.secret_key_file, and the clients' public keys in publish.allowed_clients.
    """
    public_file, secret_file, public_key = create_key_files(name)
    click.echo(f"Wrote {public_file} to hand out, and {secret_file} to keep on this machine.", err=True)
    click.echo(public_key)
