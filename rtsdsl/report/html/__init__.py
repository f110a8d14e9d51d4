"""Renders results as HTML pages, from the templates in `reports/`. Each page is one file that needs no other."""

from rtsdsl.report.html._index_page import index_page
from rtsdsl.report.html._inspection_page import inspection_page, is_inspection_page
from rtsdsl.report.html._marks import PageState, dated, marked_stale, page_state, with_daemon_notice, with_notice_of
from rtsdsl.report.html._rendering import compile_templates, is_page
from rtsdsl.report.html._search_page import search_page
from rtsdsl.report.html._sweep_page import sweep_page
from rtsdsl.report.html._verdict_pages import difference_page, validation_page

__all__ = [
    "PageState",
    "compile_templates",
    "dated",
    "difference_page",
    "index_page",
    "inspection_page",
    "is_inspection_page",
    "is_page",
    "marked_stale",
    "page_state",
    "search_page",
    "sweep_page",
    "validation_page",
    "with_daemon_notice",
    "with_notice_of",
]
