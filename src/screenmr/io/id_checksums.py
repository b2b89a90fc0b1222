"""Checksums of ID lists that do not give the IDs away to someone who tries them all."""

import hmac
import os
from pathlib import Path

from msgspec.structs import replace

from screenmr.contracts.reading import InputFile
from screenmr.contracts.settings import Config
from screenmr.io.genotypes.locate import find_filesets

_ID_LISTS = ("keep", "remove", "external_samples")
_SECRET_BYTES = 2**20


def with_keyed_lists(inputs: list[InputFile], config: Config) -> list[InputFile]:
    """Replace each ID list's SHA-256 by an HMAC of it, and drop its size, which is the length of its IDs.

    The key is the end of the first genotype file. Only those who hold the genotypes know it, and unlike a
    random key in the work folder it gives the same inputs the same checksums wherever they are scanned.
    """
    lists = {one.path for one in inputs if one.role in _ID_LISTS and not one.keyed}
    if not lists:
        return inputs
    with Path(find_filesets(config.genotypes)[0].calls).open("rb") as calls:
        calls.seek(max(calls.seek(0, os.SEEK_END) - _SECRET_BYTES, 0))
        # HMAC takes a long key's SHA-256 in its place, and that of a whole small file is in the manifest.
        secret = b"ID lists" + calls.read()
    return [
        replace(one, sha256=hmac.digest(secret, one.sha256.encode(), "sha256").hex(), bytes=0, keyed=True)
        if one.path in lists
        else one
        for one in inputs
    ]
