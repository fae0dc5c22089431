"""Run a function when another package is imported, without importing that package.

This is how datasets get `ds.lhdist` whichever of xarray and lhdist is imported first. Importing
xarray eagerly would slow down every worker and `lhdist --help`. So would wrapt's hook.
"""

import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType


def when_imported(name: str, action: Callable[[ModuleType], None]) -> None:
    """Call `action` with the module `name`: now if it is loaded, or else when it is imported."""
    if name in sys.modules:
        action(sys.modules[name])
    else:
        sys.meta_path.insert(0, _ImportHook(name, action))


class _ImportHook:
    """Finds the module as Python would, and makes its loader call the action afterwards."""

    def __init__(self, name: str, action: Callable[[ModuleType], None]) -> None:
        self._name, self._action = name, action

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name != self._name:
            return None
        # Reloading lhdist adds a second hook. Asking only later finders keeps the two from looping.
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        spec = next(filter(None, (finder.find_spec(name, None) for finder in later)), None)
        if spec is not None and spec.loader is not None:
            load = spec.loader.exec_module

            def load_and_act(module: ModuleType) -> None:
                load(module)
                if module.__name__ == name:
                    self._action(module)

            spec.loader.exec_module = load_and_act  # type: ignore[method-assign]
        return spec
