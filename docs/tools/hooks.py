"""MkDocs hooks. They add the pages that are made from the README, the notebooks and the code.

The notebooks are run for their pictures, unless LESSON_OUTPUTS is 0.
"""

import base64
import importlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
from battery_env_cli.flags import PANELS
from battery_env_cli.main import app
from latex2mathml.converter import convert
from markdown.extensions.toc import slugify
from mkdocs.structure.files import File, Files
from nbclient import NotebookClient
from typer.main import get_command

from battery_env.envs.single import TABLES

DOCS = Path(__file__).parents[1]
PACKAGES = ["battery_env", "policies", "policies.ksearch", "baselines"]
PACKAGES += ["baselines.rl", "baselines.reachability", "baselines.course", "battery_env.jax"]
OUTSIDE = {"README.md": "index.md", "CHANGELOG.md": "", "CONTRIBUTING.md": "", "CITATION.cff": ""}
# The other members of a Scenario serve the envs and the evaluators, and may change in any release.
SCENARIO = ["replace", "part", "with_days", "decode", "task", "fingerprint", "size_of", "day_index"]
SCENARIO += ["called", "usable_range", "step_hours", "step_forecast", "next_forecast", "read_soc"]
SCENARIO += ["rows"]
AFTER_AN_ENTRY = {
    "battery_env.BatteryArbitrageEnv": f"\n## The env's observation and arguments\n\n{TABLES}\n",
    "battery_env.Scenario": f"    options:\n      members: {SCENARIO}\n",
}


def on_files(files: Files, config: Any) -> Files:
    """Add the generated pages."""
    for name, content in _generated():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **others: Any) -> str:
    """Point links at the pages that stand for the notebooks and the README."""
    markdown = markdown.replace("../../README.md", "../index.md")
    return re.sub(r"(\]\([^)]*)\.ipynb\)", r"\1.md)", markdown)


def _generated() -> Iterator[tuple[str, str | bytes]]:
    for name, renamed in OUTSIDE.items():
        yield renamed or name, (DOCS.parent / name).read_text("utf-8").replace("](docs/", "](")
    for package in PACKAGES:
        module = importlib.import_module(package)
        paths = [f"{package}.{name}" for name in module.__all__]
        entries = "".join(f"::: {path}\n{AFTER_AN_ENTRY.get(path, '')}\n" for path in paths)
        yield f"reference/{package}.md", f"# {package}\n\n{module.__doc__}\n\n{entries}"
    yield "reference/commands.md", _commands()
    for notebook in sorted(DOCS.glob("lessons/*.ipynb")):
        yield from _lesson(notebook)


def _commands() -> str:
    """Return a section for each command. Flags that several share are listed once, at the end."""
    group: Any = get_command(app)
    text, shared = "# Commands\n\nEach is run as `battery-env COMMAND`.\n", dict[str, list[Any]]()
    for name, command in group.commands.items():
        panels: dict[str, list[Any]] = {}
        for flag in command.params:
            panels.setdefault(flag.rich_help_panel, []).append(flag)
        own = panels.pop(None, [])
        text += f"\n## {name}\n\n{command.help}\n\n{_flag_table(own) * bool(own)}"
        taken = [each for each in PANELS.values() if each in panels]
        links = [f"[{each}](#flags-{slugify(each, '-')})" for each in taken]
        text += f"\nIt also takes these groups of flags: {'; '.join(links)}.\n" * bool(links)
        shared |= panels
    return text + "".join(
        f"\n## Flags: {name}\n\n{_flag_table(shared[name])}" for name in PANELS.values()
    )


def _flag_table(flags: list[Any]) -> str:
    rows = "| Flag | Meaning |\n|---|---|\n"
    for flag in flags:
        default = flag.show_default if isinstance(flag.show_default, str) else flag.default
        names = ", ".join(f"`{each}`" for each in [*flag.opts, *flag.secondary_opts])
        unless_given = "" if default is None or default is False else f" Default: {default}."
        rows += f"| {names} | {flag.help}{unless_given} |\n"
    return rows


def _lesson(path: Path) -> Iterator[tuple[str, str | bytes]]:
    """Yield a notebook's pictures, and then its page."""
    notebook, parts = nbformat.read(path, as_version=4), []
    if os.environ.get("LESSON_OUTPUTS") != "0":
        NotebookClient(
            notebook, timeout=900, resources={"metadata": {"path": path.parent}}
        ).execute()
    for number, cell in enumerate(notebook.cells):
        if cell.cell_type == "markdown":
            parts.append(re.sub(r"(\$\$?)(.+?)\1", _as_mathml, cell.source, flags=re.DOTALL))
            continue
        parts.append(f"```python\n{cell.source}\n```")
        if printed := "".join(each.get("text", "") for each in cell.outputs):
            parts.append(f"```text\n{printed.rstrip()}\n```")
        pictures = filter(None, (each.get("data", {}).get("image/png") for each in cell.outputs))
        for place, picture in enumerate(pictures):
            name = f"{path.stem}-{number}-{place}.png"
            yield f"lessons/{name}", base64.b64decode(picture)
            parts.append(f"![The picture that this code draws]({name})")
    yield f"lessons/{path.stem}.md", "\n\n".join(parts) + "\n"


def _as_mathml(formula: re.Match[str]) -> str:
    """Browsers draw MathML themselves, so the site needs no script from elsewhere."""
    if formula[1] == "$$":
        return f'<div class="formula">{convert(formula[2], display="block")}</div>'
    return str(convert(formula[2]))
