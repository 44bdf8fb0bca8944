"""A folder of templates, as the files of a project."""

from collections.abc import Mapping
from pathlib import Path

import jinja2


def render_folder(folder: str, values: Mapping[str, object]) -> dict[str, str]:
    """The text of every template under templates/`folder`, by its relative name without the suffix."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates" / folder),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    names = templates.list_templates(["jinja"])
    return {name.removesuffix(".jinja"): templates.get_template(name).render(values) for name in names}
