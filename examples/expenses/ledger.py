"""The ledger plugin: it does the sums, and leaves the writing of money to the plugin intl."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation

import pluginart
from gen import expenses


def read_payments(text: str) -> dict[tuple[str, str], list[Decimal]]:
    """Return the amounts by category and currency."""
    rows = csv.DictReader(io.StringIO(text), restval="")
    if missing := {"category", "currency", "amount"} - set(rows.fieldnames or []):
        raise pluginart.RpcError(pluginart.Code.INVALID_ARGUMENT, f"the statement lacks {', '.join(sorted(missing))}")
    payments = defaultdict(list)
    for row in rows:
        try:
            amount = Decimal(row["amount"])
        except InvalidOperation:
            # A concern reaches the host beside the replies, and does not fail the call.
            pluginart.add_concern(f"line {rows.line_num}: {row['amount']!r} is not an amount")
        else:
            payments[row["category"], row["currency"]].append(amount)
    return payments


class Ledger(expenses.LedgerHandler):
    def summarise(self, statement: expenses.Statement) -> Iterator[expenses.Total]:
        groups = sorted(read_payments(statement.csv).items())
        sums = [
            expenses.Money(locale=statement.locale, currency=currency, amount=str(sum(amounts)))
            for (_, currency), amounts in groups
        ]
        # These calls go through the host, all at once, and share this call's deadline.
        texts = pluginart.batch(expenses.FormatterClient(pluginart.peer("intl")).format, sums)
        for ((category, _), amounts), text in zip(groups, texts, strict=True):
            if isinstance(text, pluginart.RpcError):
                raise text
            yield expenses.Total(category=category, payments=len(amounts), amount=text.text)


if __name__ == "__main__":
    pluginart.main(expenses.new_ledger_service(Ledger()))
