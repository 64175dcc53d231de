from skewbl.report.record import Record


def render(record: Record, previous: Record | None = None) -> str:
    return ""
