import re

from allocators.core.libraries import LibraryParams
from alloclab.config import Config, parse_yaml
from support import ROOT


def test_the_example_configs_are_valid():
    pages = [(ROOT / "docs" / name).read_text() for name in ("targets.md", "own-allocator.md")]
    examples = [re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)[-1] for page in pages]
    compiler, libraries = (Config.model_validate(parse_yaml(example)) for example in examples)
    assert compiler.mcu.flags == ("-Os",)
    for settings in libraries.allocators.values():
        del settings["algorithm"]
        assert not LibraryParams.model_validate(settings).context
