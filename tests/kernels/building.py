"""Building a kernel for a target."""

from allocators.core.catalogue import find
from allocators.core.kernel import Requests
from allocators.core.target import parse_target


def build_for(name, target, requests=None, /, **settings):
    algorithm = find(name)
    return algorithm.build(algorithm.validate(settings), requests or Requests(), False, target and parse_target(target))
