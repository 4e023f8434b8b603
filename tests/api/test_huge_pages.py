import asyncio
import ctypes
import mmap
import re
from pathlib import Path

import pytest

from hob.api import huge_pages

SIZE = huge_pages.size_on_request()


def is_advised(address):
    mappings = re.findall(
        r"^(\w+)-(\w+) .*?^VmFlags:(.*?)$", Path("/proc/self/smaps").read_text(), re.M | re.S
    )
    return next(
        "hg" in flags.split() for start, end, flags in mappings if int(start, 16) <= address < int(end, 16)
    )


@pytest.mark.skipif(not SIZE, reason="this system does not give huge pages on request")
def test_memory_in_use_is_offered_and_sparse_memory_is_not():
    memory = mmap.mmap(-1, 3 * SIZE, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    base = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    full = -base % SIZE
    memory[full : full + SIZE + SIZE // 2] = b"x" * (SIZE + SIZE // 2)
    asyncio.run(huge_pages.advise())
    assert is_advised(base + full)
    assert not is_advised(base + full + SIZE)
