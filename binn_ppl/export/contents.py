"""What lies where in a folder of results, and the record of that."""

import json
import re
from pathlib import Path
from typing import Any

from binn_ppl.files import safe_name

CONTENTS, FORMAT = "fit_groups.json", "binn_ppl folder"
GROUP_FIT = re.compile(r"fits/\w+-[0-9a-f]{8}\.nc")


def file_of(key: Any) -> str:
    """Where in the folder a group's fit lies."""
    return f"fits/{safe_name(', '.join(map(repr, key)) if isinstance(key, tuple) else str(key))}.nc"


def contents_of(folder: Path) -> dict[str, Any]:
    """The record, or nothing if the folder has none of ours."""
    try:
        contents = json.loads((folder / CONTENTS).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return contents if isinstance(contents, dict) and contents.get("format") == FORMAT else {}
