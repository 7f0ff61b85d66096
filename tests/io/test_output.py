"""Output files are whole or absent, and never replace an input."""

import os

import pytest

from slaq import ModelError
from slaq.io.output import check_output, write_whole

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and modes")


def test_writes_text_and_bytes(tmp_path):
    path = tmp_path / "out"
    check_output(path)
    assert not list(tmp_path.iterdir())
    write_whole(path, "µ\n", ["example:two-class"])
    assert path.read_bytes() == "µ\n".encode()
    write_whole(str(path), b"\0")
    assert path.read_bytes() == b"\0"
    assert list(tmp_path.iterdir()) == [path]


@posix
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_never_writes_over_an_input(tmp_path, link):
    source, alias = tmp_path / "in", tmp_path / "alias"
    source.write_text("kept")
    link(source, alias)
    for output, given in ((source, source), (alias, source), (source, alias)):
        with pytest.raises(ModelError, match="is the input"):
            write_whole(output, "lost", [given])
    assert source.read_text() == "kept"


@pytest.mark.parametrize("name", ["", "new/", "missing/out", "a\0b"])
def test_refuses_what_is_no_file(tmp_path, name):
    with pytest.raises(ModelError, match="cannot write"):
        check_output(f"{tmp_path}/{name}")


@posix
def test_keeps_links_modes_and_pipes(tmp_path):
    real, link, pipe = (tmp_path / name for name in ("real", "link", "pipe"))
    real.touch(0o600)
    link.symlink_to(real)
    write_whole(link, "new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )
    os.mkfifo(pipe)
    with pytest.raises(ModelError, match="pipe"):
        write_whole(pipe, "")


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "out"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(ModelError, match="No space"):
        write_whole(path, "new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
