"""What an uploaded table holds, in words and in its first rows."""

from collections.abc import Sequence

from explorer.app.kit import heading, paragraph
from explorer.io.export.pages import account_table
from explorer.io.export.pages import table as html_table
from explorer.io.tables.table import Table

_MOST_ACCOUNTS = 12


def table_summary(table: Table, notes: Sequence[str], accounts: Sequence[dict[str, str]]) -> str:
    rows = html_table(table.headers[:12], [row[:12] for row in table.preview[:5]])
    return (
        heading(table.name)
        + paragraph(" ".join(notes), "note")
        + f'<div class="accounts">{"".join(map(account_table, accounts[:_MOST_ACCOUNTS]))}</div>'
        + paragraph(f"{table.rows_read:,} rows read, {table.rows_skipped:,} skipped.")
        + f'<div class="scroll" tabindex="0">{rows}</div>'
    )
