import pytest

from tomo_daq.errors import InputError
from tomo_daq.io import text
from tomo_daq.io.text import read_text, text_blocks

SAMPLE = "Phase (°), x\n1, 2\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, end):
    path = tmp_path / "a.txt"
    path.write_bytes(SAMPLE.replace("\n", end).encode(encoding))
    assert read_text(path) == SAMPLE


def test_blocks_hold_whole_lines_and_know_their_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 7)
    path = tmp_path / "a.txt"
    path.write_bytes("".join(f"{line} é\r\n" for line in range(1, 40)).encode())
    blocks = list(text_blocks(path))
    assert len(blocks) > 10
    assert all(block.startswith(f"{first} é\n") and block.endswith("\n") for block, first, _ in blocks)
    assert blocks[-1][2] == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"1,2\n3,4\n5,\0\0", "line 3: zero bytes"),
        ("1,2\n".encode("utf-16")[:-1], "starts as UTF-16 text, but is damaged"),
        (b"1\n" + b"2" * 2**22, "line 2: longer than"),
    ],
    ids=["zeros", "cut", "endless"],
)
def test_what_is_not_text_is_refused(tmp_path, content, message):
    path = tmp_path / "a.txt"
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(path)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="gone: there is no such file"):
        read_text(tmp_path / "gone")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
