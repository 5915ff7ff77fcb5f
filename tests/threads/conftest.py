import pytest

from napari_nlridge.threads import libraries


@pytest.fixture
def cores(monkeypatch):
    """Call it to say how many cores this computer has."""
    return lambda count: monkeypatch.setattr(libraries, "allowed_cores", lambda: count)
