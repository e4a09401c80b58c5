"""Finding the rules that `--screen` names: a preset, a TOML file, `default` or `none`."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from archive.errors import UsageError
from archive.model import Origin
from archive.screening.rules import Rule
from archive.toml_files import read_toml, validated

_PRESETS = Path(__file__).parent / "presets"


class _RuleFile(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    description: str = ""
    extends: str | None = None
    rules: tuple[Rule, ...] = ()


@dataclass(frozen=True)
class Screen:
    name: str
    rules: tuple[Rule, ...]
    with_default: bool  # whether each file's own preset comes before `rules`
    caution: str | None = None
    recorded: tuple[dict[str, Any], ...] = ()  # the rules of a stored run, by dataset and origin

    def rules_for(
        self, dataset: str, variable: str, origin: Origin
    ) -> tuple[list[Rule], str | None]:
        """The rules for one kind of file, and what the user should know about them."""
        for each in self.recorded:
            if [each[n] for n in ("dataset", "product", "version")] == [
                dataset,
                origin.product,
                origin.version,
            ]:
                return [Rule.model_validate(rule) for rule in each["rules"]], None
        rules, caution = self.rules, self.caution
        if self.with_default:
            preset, caution = _default_preset(variable, origin)
            rules = _preset(preset).rules + rules
        return [rule for rule in rules if rule.applies_to(dataset, variable)], caution


def preset_names() -> list[str]:
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def load_screen(choice: str | os.PathLike[str]) -> Screen:
    name = os.fspath(choice)
    if name in ("default", "none"):
        return Screen(name, (), with_default=name == "default")
    if name in preset_names():
        return _preset(name)
    if not Path(name).is_file():
        raise UsageError(
            f"Screening {name!r} is neither a file nor one of default, none, "
            f"{', '.join(preset_names())}."
        )
    return _read(Path(name), name)


@cache
def _preset(name: str) -> Screen:
    return _read(_PRESETS / f"{name}.toml", name)


def _default_preset(variable: str, origin: Origin) -> tuple[str, str | None]:
    if origin.product != "aura-mls":
        return "flags", None
    name = f"mls-v{(origin.version or '').partition('.')[0]}"
    if name in preset_names() and any(variable in rule.variables for rule in _preset(name).rules):
        return name, None
    return "mls", (
        f"there is no preset for Aura MLS {variable} version {origin.version or 'unknown'}, "
        "so it is screened on status and precision alone"
    )


def _read(path: Path, name: str) -> Screen:
    file = validated(_RuleFile, read_toml(path), path)
    if not file.rules and not file.extends:
        raise UsageError(f"{path} has no [[rules]]; --screen none turns screening off.")
    if file.extends not in (None, "default", "none", *preset_names()):
        raise UsageError(f"{path}: `extends` is default or one of {', '.join(preset_names())}")
    base = load_screen(file.extends or "none")
    caution = None
    if file.extends is None and path.parent != _PRESETS:
        caution = (
            f'{name} takes the place of the default screening; extends = "default" in it would '
            'keep that, and extends = "none" ends this note'
        )
    return Screen(name, base.rules + file.rules, base.with_default, caution)
