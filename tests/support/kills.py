"""What a kill would leave in a folder, at each step of some work."""

import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest


@contextmanager
def kills(folder):
    """Gives a list that fills with copies of it: one before each rename or removal, and one at the end."""
    copies = []

    def copy():
        copies.append(shutil.copytree(folder, Path(tempfile.mkdtemp(dir=folder.parent)) / folder.name))

    def after_a_copy(change):
        def changed(path, *arguments, **keywords):
            if path.exists():
                copy()
            return change(path, *arguments, **keywords)

        return changed

    with pytest.MonkeyPatch.context() as patch:
        for name in "rename", "unlink", "rmdir":
            patch.setattr(Path, name, after_a_copy(getattr(Path, name)))
        yield copies
    copy()
