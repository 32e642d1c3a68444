"""MkDocs hooks that lay the site out like the repository, so that a relative link works in both."""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
LINK = re.compile(r"(?<=\]\()(?!\w+:)[\w./-]+(?=[#)])")


def _targets(page: Path) -> set[Path]:
    links = LINK.findall(page.read_text(encoding="utf-8"))
    return {Path(os.path.normpath(page.parent / link)) for link in links}


def _listing(folder: Path, contents: list[Path]) -> str:
    lines = (f"- [{path.name}]({path.name})" for path in contents)
    return "\n".join([f"# {folder.relative_to(ROOT).as_posix()}", "", *lines])


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """The theme's files, all pages, and whatever they link to. A linked folder gets a page that lists it."""
    pages = {*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("experiments/**/*.md")}
    linked = {target for page in pages for target in _targets(page) if target.is_relative_to(ROOT)}
    site = Files(file for file in files if file.src_dir != config.docs_dir)
    for folder in [path for path in linked if path.is_dir() and not (path / "README.md").exists()]:
        contents = sorted(path for path in folder.iterdir() if path.is_file())
        name = (folder / "README.md").relative_to(ROOT).as_posix()
        site.append(File.generated(config, name, content=_listing(folder, contents)))
        linked.update(contents)
    styles = {ROOT / name for name in config.extra_css}
    for path in sorted(filter(Path.is_file, pages | linked | styles)):
        name = path.relative_to(ROOT).as_posix()
        site.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    return site


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """A link to a folder leads to that folder's page."""
    here = (ROOT / page.file.src_uri).parent
    return LINK.sub(
        lambda link: f"{link[0].rstrip('/')}/README.md" if (here / link[0]).is_dir() else link[0], markdown
    )
