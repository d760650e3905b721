"""What several tests share."""

import io
import zipfile
from pathlib import Path

TESTS = Path(__file__).parents[1]


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()
