"""report.html and its figures, made from result folders alone."""

from testbed.report.page import write_report

__all__ = ["write_report"]
