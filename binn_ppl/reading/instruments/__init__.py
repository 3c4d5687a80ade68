"""Readers for exports that announce their format. Each turns a sheet into plain tables."""

from binn_ppl.reading.instruments import biolector, bmg, grids, magellan, softmax, tecan
from binn_ppl.reading.sheets import Sheet
from binn_ppl.reading.tables import Table


def instrument_tables(sheet: Sheet) -> list[Table]:
    """The tables of the first reader that knows this sheet, or none."""
    for reader in (biolector, softmax, tecan, bmg, magellan, grids):
        if tables := reader.tables(sheet):
            return tables
    return []
