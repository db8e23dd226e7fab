"""The manual's site builds with no broken link, names every public name, and can be searched."""

import importlib
import inspect
import logging
import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from helpers import browser_page
from mkdocs.commands.build import build
from mkdocs.config import load_config
from mkdocs.exceptions import Abort
from playwright.sync_api import expect

ROOT = Path(__file__).parents[1]
PUBLIC = [
    ".".join(init.parent.relative_to(ROOT).parts)
    for top in ("battery_env", "policies", "baselines")
    for init in (ROOT / top).rglob("__init__.py")
    if "__all__" in init.read_text("utf-8")
]
PUBLIC = [package for package in PUBLIC if not package.startswith("battery_env.")]
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


def build_site(folder, monkeypatch, **changes):
    monkeypatch.setenv("LESSON_OUTPUTS", "0")  # test_lessons.py runs the notebooks
    logging.getLogger("mkdocs").setLevel(logging.WARNING)
    build(load_config(str(ROOT / "mkdocs.yml"), site_dir=str(folder), **changes))


@pytest.mark.parametrize("package", PUBLIC)
def test_every_public_name_has_a_docstring_of_its_own(package):
    module = importlib.import_module(package)
    for name in module.__all__:
        thing = getattr(module, name)
        if inspect.isclass(thing) or inspect.isfunction(thing):
            # A dataclass without one gets its signature.
            assert not (thing.__doc__ or f"{name}(").startswith(f"{name}("), name


def test_a_broken_link_fails_the_build(tmp_path, monkeypatch):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/index.md").write_text("# Home\n\n[Here](#no-such-heading)\n")
    with pytest.raises(Abort, match="1 warning"):
        build_site(
            tmp_path / "site",
            monkeypatch,
            docs_dir=str(tmp_path / "docs"),
            hooks=[],
            nav=["index.md"],
        )


def test_the_site_has_every_public_name_and_its_search_finds_band_at(tmp_path, monkeypatch):
    build_site(tmp_path, monkeypatch)
    for package in PUBLIC:
        page = (tmp_path / f"reference/{package}.html").read_text("utf-8")
        for name in importlib.import_module(package).__all__:
            assert re.search(rf'<h2 id="{package}\.{name}"', page), name
    assert "<math" in (tmp_path / "lessons/1-ksearch.html").read_text("utf-8")

    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as httpd, browser_page(1280) as page:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        home, asked = f"http://127.0.0.1:{httpd.server_port}/", []
        page.on("request", lambda each: asked.append(each.url))
        page.goto(home, wait_until="networkidle")
        page.locator("input[name=query]").press_sequentially("band_at", delay=30)
        expect(page.locator(".md-search-result__list")).to_contain_text("band_at", timeout=60_000)
        httpd.shutdown()
    assert [url for url in asked if not url.startswith((home, "data:"))] == []
