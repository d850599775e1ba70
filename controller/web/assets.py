"""The templates, styles and scripts that the pages are made of."""

from importlib.util import find_spec
from pathlib import Path

import jinja2
from pydantic_core import to_json

PAGES = Path(__file__).parent / "pages"


def plotly_path() -> Path:
    """plotly.js as the plotly package ships it. The package itself is slow to import, and not needed."""
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def render(template: str, **values: object) -> str:
    """Fill a template, escaping every value."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(PAGES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_function"] = lambda value, **_: to_json(value).decode()
    environment.filters["number"] = lambda value, digits=0: f"{round(value, digits) + 0.0:,.{digits}f}"
    return environment.get_template(template).render(values)
