"""The report as plain text, for an email or a terminal, and as JSON, for a website."""

import json
from collections.abc import Sequence

from forecastuq.data import count
from forecastuq.report.summaries import Overview, SiteSummary
from forecastuq.report.words.advice import NOT_A_CAUSE, sentence
from forecastuq.report.words.wording import by_reason, joined

FEW_SITES = 5
_ONLY_FOR_THE_PAGE = {"standing", "log_offset"}


def email(run: Overview) -> str:
    """A few lines on the riskiest sites. A paragraph is one line, for the mail reader to wrap."""
    blocks = [[f"{run.title}. {run.dateline}", run.verdict * run.several]]
    for site in run.sites[:FEW_SITES]:
        if not run.current:
            blocks.append([site.label, site.track_record])
        elif run.several:
            blocks.append(
                [f"{site.name}: {site.advice}".rstrip(": "), site.outlook, *site.chances[:1]]
            )
        else:
            blocks.append([site.label, advised(site), site.outlook, *site.chances, site.change])
            blocks.append([*site.scenarios, NOT_A_CAUSE * bool(site.scenarios)])
    blocks += [[others(run)], warnings(run), ["The full report is report.html."]]
    return paragraphs(blocks)


def website(run: Overview) -> str:
    """`summary.json`. Markup in a name is escaped, so the text is safe inside a page too."""
    terms = run.terms
    summary = {
        "title": run.title,
        "kind": "forecast" if run.current else "hindcast",
        "issued": run.issued and run.issued.isoformat(),
        "variable": terms.variable,
        "units": terms.units,
        "cadence": terms.cadence,
        "interval": terms.interval,
        "thresholds": [level.model_dump() for level in terms.thresholds],
        "cost_loss": terms.cost_loss,
        "converged": all(site.converged for site in run.sites),
        "cautions": [f"{caution.heading}. {caution.detail}" for caution in run.cautions],
        "sites": [site.model_dump(mode="json", exclude=_ONLY_FOR_THE_PAGE) for site in run.sites],
        "skipped": run.absent,
    }
    rounded = json.loads(json.dumps(summary), parse_float=lambda x: float(f"{float(x):.7g}"))
    text = json.dumps(rounded, ensure_ascii=False, allow_nan=False)
    return text.translate({ord(c): f"\\u{ord(c):04x}" for c in "<>&\u2028\u2029"}) + "\n"


def advised(site: SiteSummary) -> str:
    """The advice and its reason."""
    return f"Advice: {sentence(site.advice)} {site.reason}" if site.advice else ""


def others(run: Overview) -> str:
    """How many sites a short message leaves out, and every action that is due at them."""
    rest = run.sites[FEW_SITES:]
    due = by_reason((site.name, site.advice) for site in rest if site.due)
    said = [f"At {joined(names, len(names))}: {sentence(what)}" for what, names in due.items()]
    return " ".join([f"The report has {count(len(rest), 'more site')}.", *said]) if rest else ""


def warnings(run: Overview) -> list[str]:
    """A line for each caution."""
    return [f"Caution: {caution.heading}. {caution.detail}" for caution in run.cautions]


def paragraphs(blocks: Sequence[Sequence[str]]) -> str:
    r"""Join lines and blocks of lines. A user's text can neither add a line nor steer a terminal.

    >>> paragraphs([["a\nb\x1b[0m", ""], [""], ["c"]])
    'a b [0m\n\nc\n'
    """
    texts = (
        "\n".join("".join(c if c.isprintable() else " " for c in line) for line in block if line)
        for block in blocks
    )
    return "\n\n".join(filter(None, texts)) + "\n"
