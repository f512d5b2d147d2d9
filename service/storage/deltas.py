"""One string of bytes as its difference from another, found by Zstandard as in `zstd --patch-from`."""

import sys

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_SHORTEST_BASE = 8
"""Zstandard refuses a shorter prefix."""


def diff(base: bytes, target: bytes) -> bytes:
    """The delta that `patch` turns into `target`. Its size is about that of what `base` does not hold anywhere."""
    least, most = zstd.CompressionParameter.window_log.bounds()
    options: dict[int, int] = {
        zstd.CompressionParameter.window_log: min(max((len(base) + len(target)).bit_length(), least), most),
        zstd.CompressionParameter.enable_long_distance_matching: 1,
        zstd.CompressionParameter.checksum_flag: 1,
    }
    return zstd.compress(target, options=options, zstd_dict=_dictionary(base).as_prefix)


def patch(base: bytes, delta: bytes) -> bytes:
    """The target of a `diff`. A wrong base fails the delta's checksum."""
    window = zstd.DecompressionParameter.window_log_max
    decompressor = zstd.ZstdDecompressor(_dictionary(base).as_prefix, {window: window.bounds()[1]})
    return decompressor.decompress(delta)


def _dictionary(base: bytes) -> zstd.ZstdDict:
    return zstd.ZstdDict(base.ljust(_SHORTEST_BASE), is_raw=True)
