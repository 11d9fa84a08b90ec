"""What a report says of its window."""

from sparsiflow_sketches.result.report import Report

_UNMATCHED = "; under a window, a delete must also carry its insert's time, so that the two leave together"


def with_window(report: Report, start: int | None, end: int | None, late: int) -> None:
    """Changes `report` in place. `start` and `end` are None until there has been an event."""
    report.update(window_start_ms=start, window_end_ms=end, late_events=late)
    if report.get("unmatched_deletes"):
        report["doubts"] = [doubt + _UNMATCHED * ("delete" in doubt) for doubt in report["doubts"]]
