"""Size-checked reading, text decoding and atomic writing."""

import os
import signal
from pathlib import Path

import pytest
from support import zipped

from varplan import InputError
from varplan.formats import files


def listing(directory):
    return {path.name: path.read_text() for path in directory.iterdir()}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *(
            ("time,负荷 é\n1,2\n", name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        ("时间,负荷\n", "gbk"),
        ("Größe,Süd,20 °C,€\n", "cp1252"),
        ("Süden,Änderung\n", "cp1252"),  # valid GBK too
    ],
)
def test_text_is_decoded(text, encoding):
    assert files.decode_text(text.replace("\n", "\r\n").encode(encoding)) == text


def test_a_given_encoding_is_used_and_checked():
    assert files.decode_text("нагрузка".encode("cp1251"), "cp1251") == "нагрузка"
    for encoding in ("utf-8", "no-such-encoding", "hex"):
        with pytest.raises(InputError, match=encoding):
            files.decode_text(b"\xe9", encoding, "a.csv")


def test_what_is_not_a_readable_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 3)
    (tmp_path / "large").write_text("1234")
    for name, reason in (("none", "no such file"), ("", "directory"), ("large", "limit"), ("a\0", "cannot be read")):
        with pytest.raises(InputError, match=reason):
            files.read_bytes(tmp_path / name)


def test_archives_are_measured_unpacked(monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 10_000)
    inner = zipped({"a.xml": bytes(6_000)})
    files.check_zip(zipped({"a.zip": inner}), "a.zip")
    with pytest.raises(InputError, match="once unpacked"):
        files.check_zip(zipped({"a.zip": inner, "b.zip": inner}), "a.zip")
    with pytest.raises(InputError, match="damaged"):
        files.check_zip(inner[:-9], "a.zip")


def test_publishing_replaces_removes_and_keeps_the_users_files(tmp_path):
    files.publish_files(tmp_path / "out", {"a": "old", "stale": "old", "notes": "mine"})
    files.publish_files(tmp_path / "out", {"a": "new", "b": b"new"}, remove=["stale", "a", "absent"])
    assert listing(tmp_path / "out") == {"a": "new", "b": "new", "notes": "mine"}
    (tmp_path / "plain").write_text("")
    assert (tmp_path / "out" / "b").stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize(("owner", "step"), [(os, "fsync"), (Path, "replace")])
def test_a_failure_midway_changes_nothing(tmp_path, monkeypatch, owner, step):
    before = {"a": "old", "c": "old", "stale": "old"}
    files.publish_files(tmp_path, before)
    real, calls = getattr(owner, step), []

    def fail_the_third(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise OSError(28, "No space left on device")
        return real(*arguments)

    monkeypatch.setattr(owner, step, fail_the_third)
    with pytest.raises(InputError, match="no space left"):
        files.publish_files(tmp_path, dict.fromkeys("abc", "new"), remove=["stale"])
    assert listing(tmp_path) == before


def test_ctrl_c_waits_until_all_files_are_in_place(tmp_path, monkeypatch):
    real = Path.replace

    def interrupted(source, target):
        signal.raise_signal(signal.SIGINT)
        return real(source, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            files.publish_files(tmp_path, {"a": "new", "b": "new"})
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert listing(tmp_path) == {"a": "new", "b": "new"}


def test_a_file_in_the_way_is_named(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="is a file, not a directory"):
        files.write_atomically(tmp_path / "out" / "a", "new")
    assert listing(tmp_path) == {"out": "mine"}
