"""The examples in the docs run, and the docs name what exists. The queries of sql.md are in test_documented_sql.py."""

import doctest
import re
import shlex
import shutil

import pytest

from allocators.core.algorithm import LibraryParams
from allocators.core.catalogue import find
from allocators.core.names import BASELINES, KERNELS, MODELS
from alloclab.config import Config, expand, parse_yaml
from support import ROOT, alloclab

DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", ["algorithms.md", "api.md"])
def test_the_examples_in_python(page, monkeypatch, tmp_path):
    shutil.copytree(ROOT / "traces", tmp_path / "traces")
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testfile(str(DOCS / page), module_relative=False, optionflags=doctest.ELLIPSIS)
    assert (outcome.failed, outcome.attempted > 5) == (0, True)


@pytest.mark.parametrize("command", blocks("own-allocator.md", "console")[0].splitlines())
def test_the_commands_for_your_own_allocator(command):
    done = alloclab(*shlex.split(command)[2:], cwd=ROOT)
    assert done.returncode == 0, done.stderr


def test_the_example_configs_are_valid():
    variants = []
    for block in blocks("config.md", "yaml"):
        example = parse_yaml(block)
        config = Config.model_validate(example)
        for name, settings in config.allocators.items() if "allocators" in example else ():
            algorithm = find(settings.pop("algorithm", name))
            variants += [algorithm.validate(given) for given in expand(name, algorithm, settings).values()]
    assert len(variants) == 3 + 8 + 3
    (library,) = parse_yaml(blocks("own-allocator.md", "yaml")[0])["allocators"].values()
    del library["algorithm"]
    assert LibraryParams.model_validate(library).symbols.alloc == "tlsf_malloc"


def test_every_algorithm_parameter_and_key_is_documented():
    named = set(re.findall(r"`(\w+)`", (DOCS / "algorithms.md").read_text()))
    for name in KERNELS + BASELINES + MODELS:
        assert {name, *find(name).params.model_fields} <= named
    assert set(Config.model_fields) <= set(re.findall(r"`(\w+)`", (DOCS / "config.md").read_text()))


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(DOCS.glob("*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists()
        assert not heading or re.search(rf"^#+ {heading.replace('-', '.')}$", file.read_text(), re.I | re.M)


def test_the_list_of_what_is_public_names_every_all():
    listed = (DOCS / "api.md").read_text().partition("## What is public")[2]
    for file in [*(ROOT / "allocators").rglob("*.py"), *(ROOT / "workflow").rglob("*.py")]:
        if "__all__ = " in file.read_text():
            module = ".".join(file.relative_to(ROOT).with_suffix("").parts)
            assert f"`{module.removeprefix('workflow.').removesuffix('.__init__')}`" in listed
