"""The [micro_manager] table: where Micro-Manager is installed."""

from pathlib import Path

from acquisition.drivers.mm_core import MicroManager
from bltomo.errors import InputError
from bltomo.formats.ledger import Ledger
from bltomo.settings.toml_file import RelativePath, Section

_DEMO = "demo"


class Installation(Section):
    adapters: RelativePath | None = None
    config: RelativePath | None = None

    def build(self, source: Path) -> MicroManager:
        place = f"{source}, [micro_manager] adapters"
        if self.adapters == _DEMO:
            try:
                from mm_test_adapters import device_adapter_path
            except ImportError:
                raise InputError(f'{place} is "demo". Install mm-test-adapters.') from None
            folder = Path(device_adapter_path())
        elif self.adapters is None or not (folder := source.parent / self.adapters).is_dir():
            raise InputError(f"{place} is {self.adapters}. Name Micro-Manager's folder.")
        if config := source.parent / self.config if self.config else None:
            Ledger().enter(config)
        return MicroManager(folder.resolve(), config and config.resolve())
