"""The entries that a benchmark trains, and what it hands them: `make_env`, a meter, a callback and `record`."""

from mtsmto_benchmark.entries.algorithms import Algorithms, algorithms_of, require_package
from mtsmto_benchmark.entries.built_in import BUILT_IN
from mtsmto_benchmark.entries.online import regret_marks
from mtsmto_benchmark.entries.user_code import is_reference, load_reference, users_code

__all__ = [
    "BUILT_IN",
    "Algorithms",
    "algorithms_of",
    "is_reference",
    "load_reference",
    "regret_marks",
    "require_package",
    "users_code",
]
