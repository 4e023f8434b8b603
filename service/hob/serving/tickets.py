"""A `bid_id` is a ticket: all that feedback needs, encrypted and signed with AES-256-GCM.

Format 1, in URL-safe base64: a version byte, a 12-byte nonce, the encrypted fields, a 16-byte tag. That is 87
bytes, a multiple of three, so there is no padding and every character counts.
"""

import secrets
import struct
from binascii import a2b_base64, b2a_base64
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from hob.bidding.kinds import IMPRESSIONS_PER_UNIT, Kind

VERSION = b"\x01"
LENGTH = 116

# A ticket's flags.
SECOND_PRICE, UNIFORM, SHADED, CPM, JOURNALED = (1 << bit for bit in range(5))
FLAG_OF_KIND: dict[Kind, int] = {"spa_u": SECOND_PRICE, "fpa_u": UNIFORM, "fpa_nu": SHADED}

_FIELDS = struct.Struct("<QQQIQIddH")
_NONCE_BYTES = 12
_TO_URL = bytes.maketrans(b"+/", b"-_")
_FROM_URL = bytes.maketrans(b"-_+/", b"+/!!")


class Ticket(NamedTuple):
    campaign: int
    account: int
    serial: int
    channel: int
    expires: int
    day: int
    bid: float
    value: float
    flags: int


pack = _FIELDS.pack
"""Takes a Ticket's fields in order. Building the Ticket itself would only slow the bid path."""


def kind_of(flags: int) -> Kind:
    return "spa_u" if flags & SECOND_PRICE else "fpa_u" if flags & UNIFORM else "fpa_nu"


def scale_of(flags: int) -> float:
    return IMPRESSIONS_PER_UNIT["cpm" if flags & CPM else "impression"]


def journal_key(account: int, serial: int) -> str:
    return f"{account:x}-{serial:x}"


class Seal:
    """Closes tickets with the first key, and opens them with any."""

    def __init__(self, keys: Sequence[bytes]) -> None:
        self._ciphers = [AESGCM(key) for key in keys]
        # Counting on from a random start: nonces never repeat in a process, and all but never between two.
        self._nonces = count(secrets.randbits(8 * _NONCE_BYTES - 1))

    def close(self, fields: bytes) -> str:
        """Takes what `pack` has made of a Ticket's fields."""
        nonce = next(self._nonces).to_bytes(_NONCE_BYTES)
        sealed = self._ciphers[0].encrypt(nonce, fields, VERSION)
        return b2a_base64(VERSION + nonce + sealed, newline=False).translate(_TO_URL).decode()

    def open(self, bid_id: str) -> Ticket | None:
        if len(bid_id) != LENGTH:
            return None
        try:
            raw = a2b_base64(bid_id.encode("ascii").translate(_FROM_URL), strict_mode=True)
        except ValueError:
            return None
        version, nonce, sealed = raw[:1], raw[1 : 1 + _NONCE_BYTES], raw[1 + _NONCE_BYTES :]
        for cipher in self._ciphers:
            try:
                return Ticket._make(_FIELDS.unpack(cipher.decrypt(nonce, sealed, version)))
            except InvalidTag:
                continue
        return None
