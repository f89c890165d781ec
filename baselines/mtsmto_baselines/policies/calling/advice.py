"""Writes the function that a refusal offers, which says how an output is to be read and can be pasted as it is."""

from typing import Any

from mtsmto_baselines.policies.calling.forms import Path, Reading, entry_at, is_distribution
from mtsmto_baselines.policies.plants import action_sizes


def offered_functions(call: str, output: Any, readings: list[Reading], action_space: Any, batch_size: int = 1) -> str:
    """A function of two lines for each reading. `call` is the code that gives `output` for an `observation`."""
    codes = (action_code(call, output, each, action_space, batch_size) for each in readings)
    return "\n".join(f"\ndef policy(observation):\n    return {code}" for code in codes)


def path_code(name: str, path: Path) -> str:
    for key in path:
        name = f"({', '.join(f'{name}[{each!r}]' for each in key)})" if isinstance(key, list) else f"{name}[{key!r}]"
    return name


def reading_name(reading: Reading) -> str:
    first, last = (path_code("output", path) for path in (reading.paths[0], reading.paths[-1]))
    return first if first == last else f"{first} to {last}"


def action_code(name: str, output: Any, reading: Reading, action_space: Any, batch_size: int = 1) -> str:
    """An expression for the action in the first row of an output, from the code `name` for that output."""
    entry, sizes = entry_at(output, reading.paths[0]), action_sizes(reading.space) if reading.has_scores else None

    def row(code: str) -> str:
        if is_distribution(entry):
            code += ".logits"
        elif "bool" in str(getattr(entry, "dtype", "")):  # torch has no argmax for these
            code = f"(1 * {code})"
        return code if batch_size == 1 else f"{code}.reshape({batch_size}, -1)[0]"

    def choice(code: str) -> str:
        if reading.has_scores:
            return f"{row(code)}.argmax().item()"
        return code if isinstance(entry, int) else f"{row(code)}.item()"

    whole = path_code(name, reading.paths[0])
    if len(reading.paths) > 1:
        container, keys = path_code(name, reading.paths[0][:-1]), [path[-1] for path in reading.paths]
        heads = f"map({container}.get, {keys})" if reading.is_guess else f"{container}[{keys[0]}:{keys[-1] + 1}]"
        choices = f"[{choice('head')} for head in {heads}]"
    elif not reading.space.shape:
        return choice(whole)
    elif sizes is None:
        choices = f"{row(whole)}.flatten().tolist()"
    elif is_distribution(entry) or hasattr(entry, "split"):
        choices = f"[part.argmax().item() for part in {row(whole)}.flatten().split({sizes.tolist()})]"
    else:
        starts = sizes.cumsum()[:-1].tolist()
        choices = f"[part.argmax().item() for part in np.split({row(whole)}.flatten(), {starts})]"
    if action_space.shape:
        return choices
    return f"sum(choice << bit for bit, choice in enumerate({choices}))"  # all parts but the last are one bit
