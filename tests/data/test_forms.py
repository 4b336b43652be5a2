"""However a table is saved, it gives the same series."""

import gzip
import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from forecastuq.core.errors import InputError
from forecastuq.data import bounds, read_series, sample_table


@pytest.fixture(scope="module")
def table(lake):
    return lake().assign(site="Étang")


@pytest.fixture(scope="module")
def assert_same(table):
    clean = read_series(table, value="chla", drivers=["temp"])

    def check(source, **options):
        series = read_series(source, value="chla", drivers=["temp"], **options)
        xr.testing.assert_equal(series, clean)
        return series

    return check


def csv(table, **how):
    return table.to_csv(index=False, **{"lineterminator": "\n"} | how)


def zipped(content, name="result.csv"):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return packed.getvalue()


def open_document(table, repeats=1):
    rows = "".join(
        f'<table:table-row table:number-rows-repeated="{repeats}">'
        + "".join(
            f'<table:table-cell office:value-type="string"><text:p>{cell}</text:p>'
            "</table:table-cell>"
            for cell in line.split(",")
        )
        + "</table:table-row>"
        for line in csv(table).split()
    )
    packed = io.BytesIO(zipped("application/vnd.oasis.opendocument.spreadsheet", "mimetype"))
    with zipfile.ZipFile(packed, "a") as archive:
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        sheet = f'<table:table table:name="Data">{rows}</table:table>'
        archive.writestr("content.xml", f"<office:spreadsheet>{sheet}</office:spreadsheet>")
    return packed.getvalue()


def grouped(table, thousands, decimal):
    marks = str.maketrans({",": thousands, ".": decimal})
    return table.assign(chla=[f"{number:,.2f}".translate(marks) for number in table["chla"]])


FILES = {
    "mark": lambda t: csv(t).encode("utf-8-sig"),
    "utf-16": lambda t: csv(t, sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: csv(t).encode("utf-16-be"),
    "windows-1252": lambda t: csv(t, lineterminator="\r\n").encode("cp1252"),
    "carriage returns": lambda t: csv(t, lineterminator="\r"),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
    "zip": lambda t: zipped(csv(t)),
    "parquet": lambda t: t.set_index("date").to_parquet(),
    "ods": open_document,
    "pasted in again": lambda t: csv(t) + csv(t[20:]),
    "decimal commas": lambda t: csv(t, sep=";", decimal=","),
    "quoted decimal commas": lambda t: csv(t, decimal=","),
    "thousands commas": lambda t: csv(grouped(t, ",", ".")),
    "thousands points": lambda t: csv(grouped(t, ".", ","), sep=";"),
    "thousands spaces": lambda t: csv(grouped(t, "\xa0", ","), sep=";"),
    "headers": lambda t: csv(t.set_axis([" DATE", "Chl-a (µg/L)", "Temp [°C]", "Site ID"], axis=1)),
    "empty rows and columns": lambda t: "".join(f",{row},\n,,\n\n" for row in csv(t).split()),
    "shuffled": lambda t: csv(t.sample(frac=1, random_state=0)),
    "pasted twice": lambda t: csv(t[:20]) + csv(t[20:]),
}


@pytest.mark.parametrize("form", FILES)
def test_file_forms(form, table, save, assert_same):
    assert_same(save(FILES[form](table)))


@pytest.mark.parametrize(
    "layout",
    [
        *("%Y-%m-%dT23:30:00-05:00", "%Y-%m-%d 00:10:00Z", "%m/%d/%Y 1:05 PM", "%d/%m/%y"),
        *("%d.%m.%Y", "%B %d, %Y", "%a %d-%b-%y", "%Y%m%d", "%Y-%j"),
    ],
)
def test_date_forms(layout, table, assert_same):
    assert_same(table.assign(date=table["date"].dt.strftime(layout)))


def test_dates_as_numbers_parts_or_index(table, assert_same):
    dates, rest = table["date"].dt, table.drop(columns="date")
    assert_same(table.assign(date=(table["date"] - pd.Timestamp("1899-12-30")).dt.days + 0.5))
    assert_same(rest.assign(Year=dates.year * 1.0, DOY=dates.day_of_year))
    assert_same(rest.assign(year=dates.year, month=dates.month_name(), day=dates.day))
    assert_same(table.set_index("date").tz_localize("Pacific/Auckland"))


def test_title_units_and_footer_are_reported(table, save, assert_same):
    header, *rows = csv(table).split()
    lines = ["Lake Association, weekly, surface, 2018 on", "Date:,2022-01-05", "", header]
    lines += [",µg/L,°C,", *rows, "Total,9000,,", "64 samples", "2022"]
    series = assert_same(save("\n".join(lines)))
    assert series.attrs["units"] == "µg/L"
    assert [row for row, _ in json.loads(series.attrs["left_out"])] == [1, 2, 70, 71, 72]


def test_workbook_sheet_is_found_or_asked_for(table, tmp_path, assert_same):
    path = tmp_path / "lake.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"column": ["chla", "temp"], "is": ["algae", "heat"]}).to_excel(book)
        table.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    assert_same(path)
    with pd.ExcelWriter(path, mode="a") as book:
        table[:20].to_excel(book, sheet_name="Old", index=False)
    with pytest.raises(InputError, match="sheet="):
        assert_same(path)
    assert_same(path, sheet="data")


def test_other_code_pages(table, save):
    path = save(csv(table.assign(site="Онежское озеро у берега")).encode("cp1251"))
    for options in ({}, {"encoding": "cp1251"}):
        assert read_series(path, value="chla", **options)["site"] == "Онежское озеро у берега"


@pytest.mark.parametrize(
    ("site", "encoding"),
    [("太湖", "gbk"), ("巢湖东半湖", "gbk"), ("대청호", "cp949"), ("Étang Ä", "cp1252")],
)
def test_code_pages_of_few_words(site, encoding, table, save):
    path = save(csv(table.assign(site=site)).encode(encoding))
    assert read_series(path, value="chla")["site"].item() == site


def test_brackets_truths_and_numpy_options(lake):
    table = lake().assign(depth=2, storm=[True, False] * 32, open=["yes", "no", "", "no"] * 16)
    table["temp"] = [f"({-t:.1f})" if t < 0 else f"{t:.1f}" for t in lake()["temp"] - 20]
    options = {"where": {"depth": np.array([2])}, "detection_limit": np.int64(1)}
    drivers = np.array(["temp", "storm", "open"])
    series = read_series(table, value="chla", drivers=drivers, start=np.int64(2020), **options)
    read = sample_table(series)
    np.testing.assert_allclose(read["temp"], lake()["temp"] - 20, atol=1e-9)
    np.testing.assert_array_equal(read[["storm", "open"]][:4].T, [[1, 0, 1, 0], [1, 0, np.nan, 0]])


def test_day_and_month_are_never_guessed():
    months = pd.date_range("2018-01-01", periods=24, freq="MS")
    table = pd.DataFrame({"when": months.strftime("%d/%m/%Y"), "cases": range(24)})
    with pytest.raises(InputError, match=r"'when'.*'01/02/2018'.*day_first=True"):
        read_series(table, value="cases")
    assert read_series(table, value="cases", day_first=True).attrs["cadence"] == "month"
    table.loc[[3, 4], "when"] = ["13/04/2018", "05/14/2018"]
    with pytest.raises(InputError, match="mixes"):
        read_series(table, value="cases")


def test_doubtful_separator_is_asked_about(table, save):
    path = save(csv(table.assign(chla=[f"1,{n}" for n in range(101, 165)], temp=5), sep=";"))
    with pytest.raises(InputError, match=r"'chla'.*'1,101'.*decimal="):
        read_series(path, value="chla")
    assert read_series(path, value="chla", decimal=",")["value"].min() == 1.101
    assert read_series(path, value="chla", decimal=".")["value"].min() == 1101


def test_unquoted_comma_is_refused(table, save):
    with pytest.raises(InputError, match=r"Row 66 .* more cells"):
        read_series(save(csv(table[["date", "chla"]]) + "2021-09-28,1,5\n"), value="chla")


def test_missing_codes_limits_and_errors(lake, notes):
    cells = ["NA", "ns", "-", "-999", "-9999.0", "lost", "<0.1", "ND", "< 0.5", "BDL", ">2400"]
    cells += ["12.5 ± 3", "0", "-0.02", "1e3"]
    table = lake().astype({"chla": object})
    table.loc[: len(cells) - 1, "chla"] = cells
    series = read_series(table, value="chla")
    read = sample_table(series)[:9]
    assert read["value"].tolist() == [0.1, 0.1, 0.5, 0.5, 2400, 12.5, 0, -0.02, 1000]
    assert read["side"].tolist() == ["below"] * 4 + ["above"] + [""] * 4
    assert read["censored"].tolist() == [-1] * 4 + [1] + [0] * 4
    assert json.loads(series.attrs["left_out"])[0][0] == 7
    assert all(word in notes(series) for word in ("'-999'", "'lost'", "±", "negative"))


def test_unstated_limit_comes_from_training_or_the_option(lake):
    table = lake().astype({"chla": object})
    table.loc[[0, 1, 63], "chla"] = ["ND", 0.4, 0.001]
    assert sample_table(read_series(table, value="chla"))["value"][0] == 0.4
    assert sample_table(read_series(table, value="chla", detection_limit=2))["value"][0] == 2


def test_signs_in_a_column_of_their_own(lake):
    table = lake()
    table.insert(1, "remark", ["<"] + [""] * 63)
    assert read_series(table, value="chla")["censored"].sum() == -1
    assert read_series(table, value="temp")["censored"].sum() == 0


@pytest.mark.parametrize(
    "typo", ["0215-06-09", "20155-06-09", "6/19/20155", "2109-06-04", "1919-06-04", "2019-06-31"]
)
def test_mistyped_dates_are_named(typo, lake):
    table = lake().astype({"date": str})
    table.loc[20, "date"] = typo
    with pytest.raises(InputError, match=f"Row 22 .*{typo}"):
        read_series(table, value="chla")


@pytest.mark.parametrize("column", ["year", "date"])
@pytest.mark.parametrize("typo", ["0215", "20155"])
def test_mistyped_bare_years_are_named(column, typo):
    table = pd.DataFrame({column: [*map(str, range(2000, 2015)), typo], "count": range(16)})
    with pytest.raises(InputError, match=f"Row 17 .*{typo}"):
        read_series(table, value="count")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"date,chla\n", "no rows"),
        (b"\x89PNG\x00\x00\x1a\x01" * 9, "not text"),
        (b"\x1f\x8b\x08broken", "damaged"),
        (b"PAR1\x00broken", "damaged"),
        (b"date,chla\n2020-01-01,3\nERROR: INCOMPLETE DATA - PLEASE RETRY.", "cut short"),
        (b"PK\x03\x04broken", "damaged"),
        (b"\xd0\xcf\x11\xe0broken", "damaged"),
        (b'date,chla\n"2020-01-01,3\n', "quotation"),
        (b"2020-01-01,3\n2020-01-08,4\n", "header"),
        (b"place,chla\na,3\nb,4\n", "date="),
    ],
)
def test_files_that_hold_no_table(content, message, save):
    with pytest.raises(InputError, match=message):
        read_series(save(content), value="chla")


def test_absent_file_and_folder(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match=path.name):
            read_series(path, value="chla")


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped])
def test_size_limit_holds_unpacked(pack, save, monkeypatch):
    monkeypatch.setattr(bounds, "MAX_BYTES", 5_000)
    with pytest.raises(InputError, match="limit"):
        read_series(save(pack(b"date,chla\n" + b"2020-01-01,1\n" * 1_000)), value="chla")


def test_repeated_rows_are_refused_before_the_sheet_is_laid_out(table, save):
    with pytest.raises(InputError, match="stray"):
        read_series(save(open_document(table, 1_000_000)), value="chla")


def test_stray_far_cell_is_refused_before_the_sheet_is_laid_out(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ100000"] = "date", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="stray"):
        read_series(tmp_path / "far.xlsx", value="chla")
