import pytest

from semvol_guard import InputError
from semvol_guard.files import decoding
from semvol_guard.files.decoding import decoded
from semvol_guard.files.unpacking import open_bytes

TEXT = "question\nWhere is Café Müller – “the” one?\n"


def read(tmp_path, content):
    (tmp_path / "f.txt").write_bytes(content)
    with open_bytes(tmp_path / "f.txt") as (raw, _), decoded(raw, "f.txt") as file:
        return file.read()


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, caplog, encoding, end):
    assert read(tmp_path, TEXT.replace("\n", end).encode(encoding)) == TEXT
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_whole_file_decides_wherever_its_chunks_end(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(decoding, "_CHUNK", 3)
    assert read(tmp_path, (TEXT + "é").encode(encoding)) == TEXT + "é"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.encode() + b"\xe9\n", "line 3: the encoding is damaged"),
        ("question\nГде это?".encode("cp1251") + "Москва".encode("cp1251"), "line 2.*UTF-8"),
        (TEXT.encode("utf-16")[:-1], "not valid UTF-16"),
        (b"PK\x03\x04", "workbook"),
        (bytes(64), "not a text file"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(("name", "message"), [("gone.csv", "No such file"), ("", "directory")])
def test_what_cannot_be_opened_is_named(tmp_path, name, message):
    with pytest.raises(InputError, match=message), open_bytes(tmp_path / name):
        pass
