"""Stores a resource's large bodies as deltas against those of the resource that it continues.

A blob is either whole (generation 0) or a delta against an earlier blob of its chain. The base of generation n is n
with its lowest set bit cleared, as with Subversion's skip deltas. Loading therefore applies one delta per set bit, and
half of all deltas span a single step. Blobs belong to no resource: one lasts while a resource or another blob refers
to it, so any resource of a chain can be deleted.
"""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Literal
from uuid import UUID, uuid4, uuid5

from sqlalchemy import ColumnElement, Connection, delete, exists, func, insert, literal, select, update

from service.errors import NotFoundError
from service.storage.connections import Database, fetch
from service.storage.tables import blobs, resources

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

Body = Literal["result", "data"]

GENERATIONS = 1024
"""After this many a chain starts again with a whole copy, so that loading applies at most ten deltas."""
SMALLEST_BYTES = 16_384
"""A smaller body stays in its resource's row."""

_COLLECTION_LOCK = (7461, 13)
_SHORTEST_BASE = 8
"""Zstandard refuses a shorter prefix."""


@dataclass(frozen=True)
class Blob:
    """A row of the table."""

    id: UUID
    base_id: UUID | None
    generation: int
    content: bytes


def load(database: Database, id: UUID) -> bytes:
    """The body that a blob stands for."""
    return _rebuild(_chain(database, id))


def following(database: Database, source: UUID, body: Body, content: bytes) -> Blob:
    """The blob for `content`, which continues the same body of the resource `source`. Nothing is written yet."""
    found = fetch(database, select(_as_bytes(body), resources.c[f"{body}_blob"]).where(resources.c.id == source))
    if not found:
        raise _deleted()
    inline, blob_id = found[0]
    chain = _chain(database, blob_id) if blob_id else [Blob(uuid5(source, body), None, 0, inline)]
    if (generation := chain[-1].generation + 1) == GENERATIONS:
        return Blob(uuid4(), None, 0, content)
    bases = [blob for blob in chain if blob.generation <= generation & (generation - 1)]
    return Blob(uuid4(), bases[-1].id, generation, diff(_rebuild(bases), content))


def write(connection: Connection, source: UUID, body: Body, blob: Blob) -> None:
    """Store what `following` made. A source that began the chain has its body moved into the first blob."""
    is_source, first = resources.c.id == source, uuid5(source, body)
    held = select(resources.c[f"{body}_blob"]).where(is_source).with_for_update(key_share=True)
    if (row := connection.execute(held).first()) is None:
        raise _deleted()
    if row[0] is None:
        whole = select(literal(first), literal(0), _as_bytes(body)).where(is_source)
        connection.execute(insert(blobs).from_select(["id", "generation", "content"], whole))
        connection.execute(update(resources).where(is_source).values({body: None, f"{body}_blob": first}))
    connection.execute(insert(blobs).values(vars(blob)))


def release(connection: Connection, ids: Iterable[UUID | None]) -> None:
    """Delete those of these blobs, and then of their bases, to which nothing refers any more."""
    later = blobs.alias()
    unused = [
        ~exists().where(user == blobs.c.id)
        for user in (later.c.base_id, resources.c.result_blob, resources.c.data_blob)
    ]
    while candidates := {id for id in ids if id}:
        # Two deletions take turns, or each would keep a shared base for the sake of the other.
        connection.execute(select(func.pg_advisory_xact_lock(*_COLLECTION_LOCK)))
        ids = connection.scalars(delete(blobs).where(blobs.c.id.in_(candidates), *unused).returning(blobs.c.base_id))


def _chain(database: Database, id: UUID) -> list[Blob]:
    """The blob and its bases, the whole one first."""
    links = select(blobs.c.id, blobs.c.base_id).where(blobs.c.id == id).cte(recursive=True)
    links = links.union_all(select(blobs.c.id, blobs.c.base_id).join(links, blobs.c.id == links.c.base_id))
    rows = fetch(database, select(blobs).join(links, blobs.c.id == links.c.id).order_by(blobs.c.generation))
    if not rows:
        raise _deleted()
    return [Blob(*row) for row in rows]


def _rebuild(chain: Sequence[Blob]) -> bytes:
    return reduce(patch, (blob.content for blob in chain))


def _as_bytes(body: Body) -> ColumnElement[bytes]:
    return resources.c.data if body == "data" else func.convert_to(resources.c.result, "UTF8")


def _deleted() -> NotFoundError:
    return NotFoundError("not_found", "The resource was deleted while this request was being read.")


def diff(base: bytes, target: bytes) -> bytes:
    """The delta that `patch` turns into `target`, as from `zstd --patch-from`. It is about as large as what is new."""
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
