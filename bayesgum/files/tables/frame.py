"""The DataFrame that `read_table` returns. Importing this module imports pandas."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bayesgum.files.tables.conversion import respell_unit
from bayesgum.files.tables.stated_units import split_name


class TableFrame(pd.DataFrame):
    """A DataFrame in which `table["p"]` also finds the one column that is headed `p [bar]`.

    So does `table["bar"]`, since a row that was taken for units may be the user's row of names.
    """

    @property
    def _constructor(self) -> type[TableFrame]:  # The hook that pandas documents for subclasses.
        return TableFrame

    def __getitem__(self, key: Any) -> Any:
        is_list = isinstance(key, list)
        return super().__getitem__(
            list(map(self._complete, key)) if is_list else self._complete(key)
        )

    def _complete(self, key: Any) -> Any:
        """Return the full heading that a bare name stands for, or else the key as it is."""
        if not isinstance(key, str) or key in self.columns:
            return key
        found = [x for x in self.columns if isinstance(x, str) and split_name(x)[0] == key]
        if not found:
            units = self.attrs.get("units", {})
            found = [x for x in self.columns if key and units.get(x) in (key, respell_unit(key))]
        return found[0] if len(found) == 1 else key
