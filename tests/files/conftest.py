import pytest


@pytest.fixture
def examples(root):
    return root / "notebooks" / "your_network"


@pytest.fixture
def edited(examples, tmp_path):
    """A copy of an example file, with each old text replaced by the new one that follows it."""

    def edit(name, *changes, encoding="utf-8"):
        text = (examples / name).read_text(encoding="utf-8")
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return edit
