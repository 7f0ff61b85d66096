"""Gzip files: whole, cut off, damaged and absurdly packed."""

import gzip
import zlib

import pytest

from slaq import ModelError
from support.captures import block, ethernet, pcap, pcapng

pytestmark = pytest.mark.filterwarnings("error")

PACKETS = [(n * 1000, 100 + n, ethernet(46)) for n in range(5)]
TABLE = b"time,size\n" + b"".join(b"0.00%d,%d\n" % (n, 100 + n) for n in range(5))
FILES = pytest.mark.parametrize(
    "data", [pcap(PACKETS), pcapng(PACKETS), TABLE], ids=["pcap", "pcapng", "table"]
)


@FILES
def test_a_file_in_several_members(read, data):
    trace = read(b"".join(map(gzip.compress, (data[:1], b"", data[1:30], data[30:]))))
    assert (trace.sizes.tolist(), trace.warnings) == ([100, 101, 102, 103, 104], ())


@FILES
def test_a_cut_off_file_gives_its_whole_records(read, data):
    packer = zlib.compressobj(wbits=31)
    trace = read(packer.compress(data[:-2]) + packer.flush(zlib.Z_SYNC_FLUSH))
    assert trace.sizes.tolist() == [100, 101, 102, 103]
    assert "gzip file is cut off" in trace.warnings[-1]


@FILES
def test_a_wrong_checksum_is_refused(read, data):
    packed = gzip.compress(data)
    with pytest.raises(ModelError, match="gzip file is corrupt"):
        read(packed[:-8] + bytes(4) + packed[-4:])


@pytest.mark.parametrize(
    ("start", "piece"),
    [
        (pcap([]), pcap([(0, 60, b"")])[24:]),
        (pcap([]), pcap([(0, 10**6, bytes(10**6))])[24:]),
        (pcapng(PACKETS), block(99, b"")),
        (TABLE, b"\n"),
    ],
    ids=["packets", "payloads", "blocks", "lines"],
)
def test_a_bomb_is_refused(read, start, piece):
    gigabyte = gzip.compress(piece * (10**6 // len(piece) + 1)) * 1000
    with pytest.raises(ModelError, match="unpacks to over"):
        read(gzip.compress(start) + gigabyte)
