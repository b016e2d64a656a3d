import pytest

from longcart_py.cli.main import main


@pytest.fixture
def longcart(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder, and return its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main([str(word) for word in words]), *capsys.readouterr())
