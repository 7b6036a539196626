"""Reading a report as its reader does."""

import html
import re


def words(path):
    """Return the text of a page, without its markup and with single spaces."""
    markup = path.read_text(encoding="utf-8")
    return " ".join(html.unescape(re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", markup)).split())
