"""The columns of a long table: Water Quality Portal exports, EFI files and their like."""

import re
from dataclasses import dataclass

from forecastuq.data.files.table import Table
from forecastuq.data.text.headers import bare_key, first_named, key
from forecastuq.data.text.numbers import is_numeric

_PORTAL = {
    "a Water Quality Portal export (legacy)": {
        "variable": "CharacteristicName",
        "value": "ResultMeasureValue",
        "unit": "ResultMeasure/MeasureUnitCode",
        "activity": "ActivityTypeCode",
        "status": "ResultStatusIdentifier",
        "qualifier": "MeasureQualifierCode",
        "condition": "ResultDetectionConditionText",
        "limit": "DetectionQuantitationLimitMeasure/MeasureValue",
        "limit_unit": "DetectionQuantitationLimitMeasure/MeasureUnitCode",
    },
    "a Water Quality Portal export (WQX3)": {
        "variable": "Result_Characteristic",
        "value": "Result_Measure",
        "unit": "Result_MeasureUnit",
        "activity": "Activity_TypeCode",
        "status": "Result_MeasureStatusIdentifier",
        "qualifier": "Result_MeasureQualifierCode",
        "condition": "Result_ResultDetectionCondition",
        "limit": "DetectionLimit_MeasureA",
        "limit_unit": "DetectionLimit_MeasureUnitA",
    },
}


_LIMIT_KEYS = (
    *("detectionlimit", "reportinglimit", "mdl", "lod", "methoddetectionlimit"),
    *("limitofdetection", "quantitationlimit", "loq", "rl", "dl"),
)
_UNIT = re.compile(
    r"(?:param(?:eter)?|variable|analyte|determinand|characteristic|result|value|observation"
    r"|measure(?:ment)?|concentration|report(?:ed|ing))*(?:units?(?:ofmeasure(?:ment)?)?|uom)"
    r"(?:name|code|label)?"
)


@dataclass(frozen=True)
class Layout:
    """The header of each column that qualifies a value, or None where the table lacks it."""

    title: str = ""
    portal: bool = False
    variable: str | None = None
    value: str | None = None
    unit: str | None = None
    activity: str | None = None
    status: str | None = None
    qualifier: str | None = None
    condition: str | None = None
    limit: str | None = None
    limit_unit: str | None = None


def find_layout(table: Table) -> Layout:
    """Recognise a long table. A wide one has no `variable`, but may still have units or limits."""
    names = table.headers
    for title, roles in _PORTAL.items():
        found = {role: first_named(names, key(header)) for role, header in roles.items()}
        if found["variable"] and found["value"]:
            return Layout(title, True, **found)
    variable = first_named(
        names, "variable", "analyte", "characteristic", "parameter", "parametername", "variablename"
    )
    value = first_named(names, "observation", "prediction", "value", "result", "resultvalue")
    long = bool(variable and value and not is_numeric(table.cells[variable]))
    return Layout(
        "a long table, one variable a row" if long else "",
        variable=variable if long else None,
        value=value if long else None,
        unit=first_named(names, "unit", "units", "resultunit", "resultunits")
        or next((name for name in names if _UNIT.fullmatch(bare_key(name))), None),
        qualifier=first_named(names, "qualifier", "resultqualifier", "labqualifier")
        if long
        else None,
        limit=first_named(names, *_LIMIT_KEYS),
    )
