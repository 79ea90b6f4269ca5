"""The index's tables, in SQL."""

from asbc_stream.archive.segment import VERSION

TABLES = f"""
BEGIN;
CREATE TABLE segments (number INTEGER PRIMARY KEY, salt INTEGER, indexed INTEGER);
CREATE TABLE tracks (
    id INTEGER PRIMARY KEY, stream TEXT, session INTEGER, lane INTEGER, header BLOB,
    numbers BLOB, longest_ns INTEGER, segment INTEGER);
CREATE INDEX tracks_by_stream ON tracks (stream, session);
CREATE TABLE extents (
    track INTEGER, first INTEGER, stop INTEGER, start_ns INTEGER, end_ns INTEGER, key_ns INTEGER,
    segment INTEGER, offsets BLOB);
CREATE INDEX extents_by_time ON extents (track, end_ns);
CREATE INDEX extents_by_segment ON extents (segment);
CREATE TABLE events (
    track INTEGER, number INTEGER, stream TEXT, kind TEXT, time_ns INTEGER, start_ns INTEGER,
    end_ns INTEGER, segment INTEGER, data BLOB, UNIQUE (track, number));
CREATE INDEX events_by_stream ON events (stream, time_ns);
CREATE INDEX events_by_time ON events (time_ns);
CREATE INDEX events_by_segment ON events (segment);
PRAGMA user_version = {VERSION};
COMMIT;
"""

# The digits in a stretch's length. Of those with d digits, only the ones that start less than
# 10^d before a range can reach into it, so a search takes one short step for each d.
DIGITS = "length(min(end_ns - start_ns, 9223372036854775807))"
# The start of a header holds its rate, which tells apart the tracks of a drifting clock.
HEADER_START = "substr(header, 1, 12)"

_KEY = "SELECT key_ns FROM extents e WHERE {} AND key_ns NOT NULL ORDER BY e.end_ns LIMIT 1"
_END = "SELECT end_ns FROM extents e WHERE {} ORDER BY e.end_ns DESC LIMIT 1"

# Each track's reach in time. In an index of release 1.0, a reader makes it as a temporary table.
SPANS = f"""
CREATE {{}} TABLE spans (
    track INTEGER PRIMARY KEY, stream TEXT, lane INTEGER, start_ns INTEGER, end_ns INTEGER,
    key_ns INTEGER);
INSERT INTO spans SELECT id, stream, lane,
    max((SELECT min(end_ns) FROM extents WHERE track = id) - longest_ns, -9223372036854775807),
    ({_END.format("track = id")}) AS last_ns, ({_KEY.format("track = id")})
    FROM tracks WHERE last_ns NOT NULL;
CREATE INDEX spans_by_length ON spans (stream, {DIGITS}, start_ns);
CREATE INDEX spans_by_end ON spans (stream, end_ns);
CREATE INDEX spans_by_key ON spans (stream, key_ns);
"""

_KEPT = "e.track = spans.track AND segment != old.number"
_TOUCHED = "track IN (SELECT track FROM extents WHERE segment = old.number)"

# Triggers keep `spans`, so that it stays right even if release 1.0 writes the archive again.
SHORTCUTS = f"""
BEGIN;
{SPANS.format("")}
CREATE TRIGGER spans_grow AFTER INSERT ON extents BEGIN
    UPDATE spans SET start_ns = min(start_ns, new.start_ns), end_ns = max(end_ns, new.end_ns),
        key_ns = coalesce(min(key_ns, new.key_ns), key_ns, new.key_ns) WHERE track = new.track;
    INSERT INTO spans SELECT id, stream, lane, new.start_ns, new.end_ns, new.key_ns FROM tracks
        WHERE id = new.track AND NOT EXISTS (SELECT 1 FROM spans WHERE track = new.track);
END;
CREATE TRIGGER spans_shrink AFTER DELETE ON segments BEGIN
    UPDATE spans SET key_ns = ({_KEY.format(_KEPT)}), end_ns = ({_END.format(_KEPT)})
        WHERE {_TOUCHED};
    DELETE FROM spans WHERE {_TOUCHED} AND end_ns IS NULL;
END;
CREATE INDEX gaps_by_length ON events (stream, {DIGITS}, start_ns) WHERE kind = 'gap';
CREATE INDEX tracks_by_header ON tracks (session, {HEADER_START});
CREATE INDEX tracks_by_segment ON tracks (segment, stream);
COMMIT;
"""
