import re
from dataclasses import replace

import pytest

from ncfista_cli.arrays import densified
from ncfista_cli.data import load
from ncfista_cli.data.files.locate import source_of
from ncfista_cli.data.infer.table_schema import infer_schema
from ncfista_cli.data.samples.training import training_data
from ncfista_cli.data.schema import Declared
from ncfista_cli.errors import InputError
from ncfista_cli.specs.references import as_reference


def refused(*fragments):
    """Expects an InputError whose message holds the fragments in this order."""
    return pytest.raises(InputError, match=".*".join(map(re.escape, fragments)))


def by_pair(seen):
    pairs = zip(seen.row_ids[seen.rows].tolist(), seen.col_ids[seen.cols].tolist(), strict=True)
    return dict(zip(pairs, seen.values.tolist(), strict=True))


def cells_of(inputs, ref):
    source = source_of(as_reference(ref), inputs.base, inputs.default_file)
    return load.table(replace(source, purpose="table", diagnostics=inputs.diagnostics))


def roles(inputs, ref):
    """By name, the type and the role that each column is guessed to have."""
    schema = infer_schema(cells_of(inputs, ref), Declared(), lenient=True)
    return {column.name: (column.type, column.role) for column in schema.columns}


def trained(inputs, ref, target, **keys):
    """The features by name, and the targets, of a regression on this table."""
    data = training_data(inputs, ref, None, {}, Declared(target, **keys))
    return dict(zip(data.features.names.tolist(), densified(data.X).T.tolist(), strict=True)), data.y


def said(messages, *fragments):
    """Whether one of the messages holds the fragments in this order."""
    return any(re.search(".*".join(map(re.escape, fragments)), message) for message in messages)
