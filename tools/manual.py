"""What mkdocs.yml needs so that one text reads well in the repository, in help() and as a site."""

import posixpath
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
BESIDE_DOCS = ("case_studies", "models")  # folders whose pages join the manual
_PUBLISHED = {".md", ".png", ".py", ".ipynb"}
_LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#\s]+")
_ROLE = re.compile(r":(?:func|class|meth|attr):`([\w.]+)`")


def on_files(files: Files, config: Any) -> Files:
    """Add the case studies and the recipes, which live beside their code."""
    for folder in BESIDE_DOCS:
        for path in sorted((ROOT / folder).rglob("*")):
            if path.suffix in _PUBLISHED:
                name = path.relative_to(ROOT).as_posix()
                files.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Links are written for the repository. On the site, docs/ is the root."""
    in_repository = Path(page.file.abs_src_path).parent.relative_to(ROOT).as_posix()
    on_site = posixpath.dirname(page.file.src_uri) or "."

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(f"{in_repository}/{link[0]}").removeprefix("docs/")
        return posixpath.relpath(target, on_site)

    return _LINK.sub(moved, markdown)


class CrossReferences(griffe.Extension):
    """Turn a docstring's :func:`name` into a link, if the reference has that name."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        def link(role: re.Match[str]) -> str:
            owner = obj if obj.is_class else obj.parent
            is_member = role[0].startswith(":meth:") and "." not in role[1] and owner is not None
            target = f"{owner.path if is_member else 'mbt_bayes'}.{role[1]}"
            return f'<autoref identifier="{target}" optional><code>{role[1]}</code></autoref>'

        if obj.docstring:
            obj.docstring.value = _ROLE.sub(link, obj.docstring.value)
