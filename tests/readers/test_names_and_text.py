import unicodedata

import pytest

from fxhekm.readers import read_text, resolve_path
from fxhekm.support.errors import InputError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32-le", "cp1252"])
def test_any_usual_text(encoding, save):
    assert read_text(save('a = "café"\r\nb = 1\rc = 2\n'.encode(encoding))) == 'a = "café"\nb = 1\nc = 2\n'


def test_a_stray_byte_does_not_garble_the_rest(save):
    assert read_text(save("réponse à 125 µs ".encode() + b"\xb0C")) == "réponse à 125 µs °C"


def test_what_is_not_text(save, tmp_path):
    for path, cause in ((save(bytes(range(256))), "binary"), (tmp_path, "folder"), (tmp_path / "no", "does not exist")):
        with pytest.raises(InputError, match=cause):
            read_text(path)


@pytest.mark.parametrize(
    "name",
    [
        "my data/new café.wav",
        ".\\my data\\new café.wav",
        "my data\new café.wav",  # the backslash was taken as an escape
        "MY DATA/New Café.WAV",
        "C:\\Users\\Ann\\rig\\my data\\new café.wav",
        "\\\\server\\share\\my data\\new café.wav",
        "~/my data/new café.wav",
        "my data/new café.wav".encode("cp850").decode("cp1252"),
    ],
)
def test_names_from_other_systems(name, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    path = tmp_path / "my data" / unicodedata.normalize("NFD", "new café.wav")
    path.parent.mkdir()
    path.touch()
    assert resolve_path(name, tmp_path).samefile(path)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("primry.wav", "Did you mean 'primary.wav'"), (".", "folder"), ("", "not a file name"), ("x" * 5000, "not exist")],
)
def test_a_missing_file(name, cause, save, tmp_path):
    save("", "primary.wav")
    with pytest.raises(InputError, match=cause):
        resolve_path(name, tmp_path)
