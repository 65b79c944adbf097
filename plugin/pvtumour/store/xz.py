"""The .xz streams (tukaani.org/xz/xz-file-format.txt) that the blocks of an array in a .vtu file are."""

import struct
import zlib

_CHUNK = 1 << 16  # the most that LZMA2 stores in one piece
_SAMPLE = 1 << 14
_CRC32 = b"\0\1"  # the stream's flags


def squeezed(data: memoryview, row_bytes: int) -> bytes:
    """Compressed. Rows that count upwards, like the cells of a regular mesh, vanish as differences."""
    try:
        import lzma
    except ImportError:  # a Python that was built without it
        return stored(data)
    plain = [{"id": lzma.FILTER_LZMA2, "preset": 0}]
    differences = [{"id": lzma.FILTER_DELTA, "dist": min(row_bytes, 256)}, *plain]
    better = min(plain, differences, key=lambda filters: len(lzma.compress(data[:_SAMPLE], filters=filters)))
    return lzma.compress(data, check=lzma.CHECK_CRC32, filters=better)


def stored(data: memoryview) -> bytes:
    """Not compressed, for which the library has no option. Fields would shrink little, and slowly."""
    parts: list[bytes | memoryview] = [_checked(b"\2\0\x21\1\x08\0\0\0")]  # one filter: LZMA2
    for start in range(0, len(data), _CHUNK):
        chunk = data[start : start + _CHUNK]
        parts += struct.pack(">BH", 1, len(chunk) - 1), chunk
    block = b"".join([*parts, b"\0"])
    index = _checked(_padded(b"\0\1" + _varint(len(block) + 4) + _varint(len(data))))
    footer = struct.pack("<I", len(index) // 4 - 1) + _CRC32
    return b"".join(
        [b"\xfd7zXZ\0", _checked(_CRC32), _padded(block), _crc(data), index, _crc(footer), footer, b"YZ"]
    )


def _crc(data: bytes | memoryview) -> bytes:
    return struct.pack("<I", zlib.crc32(data))


def _checked(data: bytes) -> bytes:
    return data + _crc(data)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)
