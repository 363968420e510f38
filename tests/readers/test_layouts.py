"""One synthetic record in layouts that need no option, and in those that an option opens."""

import contextlib
import datetime as dt

import pytest

import stageflow as sf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = [dt.datetime(2020, 12, 31, 22, tzinfo=dt.UTC) + dt.timedelta(minutes=30 * n) for n in range(8)]
STAGES = [0.412, 0.418, 0.431, 0.457, 0.502, 0.548, 0.533, 0.521]


def serial(time):
    return (time - dt.datetime(1899, 12, 30, tzinfo=dt.UTC)) / dt.timedelta(days=1)


def written(top, row):
    """`row` is a strftime format, in which {h} is the stage and {d} the spreadsheet's day number."""
    rows = (
        time.strftime(row).format(
            h=stage,
            d=serial(time),
            day=int(serial(time)),
            part=serial(time) % 1,
            hours=time.hour + time.minute / 60,
            hhmm=100 * time.hour + time.minute,
        )
        for time, stage in zip(TIMES, STAGES, strict=True)
    )
    return "\n".join([*filter(None, [top]), *rows])


def check(file, **options):
    table = sf.read_stage(file, **{"timezone": "UTC", "units": "m"} | options)
    assert table.select("time", "stage").rows() == list(zip(TIMES, STAGES, strict=True))


@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("Year,Month,Day,Hour,Minute,Second,Level", "%Y,%m,%d,%H,%M,0,{h}"),
        ("#YY MM DD hh mm level", "%Y %m %d %H %M {h}"),
        ("Jahr;Monat;Tag;Stunde;Minute;Wasserstand", "%y;%m;%d;%H;%M;{h}"),
        ("day,month,year,time,stage", "%d,%b,%Y,%H:%M,{h}"),
        ("year,month,day,hour,stage", "%Y.0,%m.0,%d.0,%H:%M,{h}"),
        ("Year,Day,Hour_Minute,stage", "%Y,%j,{hhmm},{h}"),
        ("year,Julian day,time,stage", "%Y,%j,{hhmm},{h}"),
        ("year,DOY,hour,min,stage", "%Y,%j,%H,%M,{h}"),
        ("date,hour (UTC),minute,stage", "%Y-%m-%d,%H,%M,{h}"),
        ("date,hour,stage", "%Y-%m-%d,{hours},{h}"),
        ("date,hhmm,stage", "%Y%m%d,{hhmm},{h}"),
        ("date,UTC,stage", "%Y%m%d,%H%M,{h}"),
        ("time,stage", "{d!r},{h}"),
        ("Date,stage", "{d:.4f},{h}"),
        ("Date;Time;stage", "{day};{part:.6f};{h}"),
        ("Date;Time;stage", "{day};%H:%M;{h}"),
        ("Date;Time;stage", "%d/%m/%Y;30/12/1899 %H:%M:%S;{h}"),
        ("Date;Time;stage", "%Y-%m-%d;1900-01-01 %H:%M:%S;{h}"),
        ("Date;Time;stage", "%Y-%m-%d;1904-01-01T%H:%M;{h}"),
        ("Date;Time;stage", "%Y-%m-%d;2023-05-17 %H:%M;{h}"),
        ("Date;Read at;stage", "%Y-%m-%d;1/1/1900 %I:%M %p;{h}"),
        ("Gemeten,stage", "%Y-%m-%d %H:%M,{h}"),
        ("time,stage", "%Y-%m-%d %H:%M [UTC+00:00],{h}"),
        ("time,Consistency level,Alert level,Value", "%Y-%m-%d %H:%M,2,1,{h}"),
        ("Gauge zero\n01.01.1990;301,25\ntime;stage", "%Y-%m-%d %H:%M;{h}"),
        ("Parameter: Water level", "%Y-%m-%d %H:%M,{h}"),
    ],
)
def test_plain_headings_need_no_option(saved, top, row):
    check(saved(written(top, row)))


@pytest.mark.parametrize(
    ("top", "row", "options"),
    [
        ("", "%Y-%m-%d %H:%M;x;{h}", {"time_column": 1, "stage_column": 3}),
        ("", "%Y-%m-%d %H:%M {h}", {"time_column": [1, 2], "stage_column": "3"}),
        ("", "{h}~%H:%M~%d.%m.%Y", {"time_column": "2,3", "stage_column": 1}),
        ("", "{d!r}\t{h}", {"time_column": 1, "stage_column": 2}),
        (
            "",
            "2,3,%Y,%j,{hhmm},{h}",
            {"time_column": "3,4,5", "time_format": "%Y %j %H%M", "stage_column": 6},
        ),
        (
            "",
            "%y|%m|%d|%I|%M|%p|{h}",
            {"time_column": "1,2,3,4,5,6", "time_format": "%y %m %d %I %M %p", "stage_column": 7},
        ),
        (
            "A logger\nv 2.1, 4 channels\n",
            "%Y-%m-%d,%H%M,{h},12.6",
            {"time_column": "1,2", "stage_column": 3},
        ),
        ("a,b", "%Y-%m-%d %H:%M,{h}", {"time_column": 1, "stage_column": 2}),
        ("a,b\n-,m", "%Y-%m-%d %H:%M,{h}", {"time_column": 1, "stage_column": 2}),
        ("time,3,2", "%Y-%m-%d %H:%M,9,{h}", {"stage_column": 2}),
        ("when,102,101", "%Y-%m-%d %H:%M,9,{h}", {"time_column": 1, "stage_column": 101}),
        ("time,03287500,03287600", "%Y-%m-%d %H:%M,9,{h}", {"stage_column": "03287600"}),
        ("time,level,level", "%Y-%m-%d %H:%M,9,{h}", {"stage_column": 3}),
        ('"At, GMT",level', "%Y-%m-%d %H:%M,{h}", {"time_column": "At, GMT"}),
        ("day of visit,at,level", "%Y-%m-%d 12:00,%H%M,{h}", {"time_column": "day of visit, at"}),
        ("time,stage", "%Hh%M le %d_%m_%y,{h}", {"time_format": "%Hh%M le %d_%m_%y"}),
        ("time,date,stage", "%H.%M,%j-%Y,{h}", {"time_format": "%j-%Y %H.%M"}),
        ("date,time,stage", "%Y%j,%H:%M,{h}", {"time_format": "%Y%j"}),
        ("time,stage", "%Y%m%d%H%M%S.000+0000,{h}", {"time_format": "%Y%m%d%H%M%S.%f%z"}),
        ("time,stage\n1999-01-01 00:00,7\ntime,level", "%Y-%m-%d %H:%M,{h}", {"skip_rows": 2}),
        ("time,stage", "%Y-%m-%d %H:%M,x,{h}", {"skip_rows": 1, "time_column": 1, "stage_column": 3}),
        pytest.param("x\n" * 3000 + "time,stage", "%Y-%m-%d %H:%M,{h}", {"skip_rows": 3000}, id="long title"),
    ],
)
def test_options_open_any_layout(saved, top, row, options):
    check(saved(written(top, row)), **options)


def test_hour_24_and_the_last_day_of_a_leap_year(saved):
    file = saved("year,doy,hour,stage (m)\n2020,366,24,1.1\n2021,366,1,1.2\n2021,1,1,1.3\n")
    with pytest.warns(UserWarning, match="1 unreadable row at line 3"):
        times = sf.read_stage(file, timezone="UTC")["time"]
    assert times.dt.strftime("%F %R").to_list() == ["2021-01-01 00:00", "2021-01-01 01:00"]


def test_the_options_reach_an_inbox(project):
    (project.folder / "inbox").mkdir()
    (project.folder / "inbox" / "007.csv").write_text(written("Logger 4\n1,2", "007,%Y,%j,{hhmm},{h}"))
    options = 'skip_rows = 2\ntime_column = [2, 3, 4]\ntime_format = "%Y %j %H%M"\nstage_column = 5\n'
    project.configure(
        f'[inbox]\nfiles = "inbox/*"\nstation = "007"\ntimezone = "UTC"\nunits = "m"\n{options}'
    )
    project.run()
    assert sf.scan(project.output, "flow").collect()["stage"].to_list() == pytest.approx(STAGES)


@pytest.mark.parametrize(
    ("top", "unit"),
    [
        ("# Value units: ft", "ft"),
        ("Unit Name,centimeter", "cm"),
        ("# Stage units: mm", "mm"),
        ("Unit: cmNAP", "cm"),
        ("All values in feet", "ft"),
        ("Stage in cm at 15 minute steps", "cm"),
    ],
)
def test_a_unit_in_the_title(saved, top, unit):
    table = sf.read_stage(saved(f"{top}\ntime,stage\n2021-03-04T12:00Z,10\n"))
    assert table["stage"][0] == pytest.approx({"ft": 3.048, "cm": 0.1, "mm": 0.01}[unit])


@pytest.mark.parametrize(
    ("name", "code_page"),
    [
        ("Москва река Звенигород", "cp1251"),
        ("Αλιάκμονας στη Βέροια", "cp1253"),
        ("利根川の栗橋観測所", "cp932"),
        ("Mühlbach Süd", "cp1252"),
        ("Þjórsá við Þjórsártún", "cp1252"),
        ("Conceição d\u2019Água", "cp1252"),
    ],
)
def test_other_code_pages(saved, name, code_page):
    content = f"station,time,stage (m)\n{name},2021-03-04T12:00Z,1\n"
    with pytest.warns(UserWarning, match=code_page) if code_page != "cp1252" else contextlib.nullcontext():
        assert sf.read_stage(saved(content.encode(code_page)))["station"][0] == name


def test_a_named_format_is_still_known_under_skipped_rows(saved):
    file = saved("time,stage\n1,2\n#TZUTC+1|*|SANR007|*|CNAMEW|*|CUNITcm|*|\n20210304130000 150\n")
    assert sf.read_stage(file, skip_rows=2).select("station", "stage").rows() == [("007", 1.5)]
