"""Named formats, in synthetic files that have more of each format's features than `cases/` does."""

import datetime as dt
import io
import json
import zipfile

import pytest

import stageflow as sf

NOON, LATER = dt.datetime(2021, 3, 4, 12, tzinfo=dt.UTC), dt.datetime(2021, 3, 4, 12, 15, tzinfo=dt.UTC)

HYDSTRA = """"Time","410001","","410001",""
"and","141.00","","100.00",""
"Date","Discharge (ML/d)","","Level (Metres)",""
,"Mean","Qual","Mean","Qual"
22:00:00 04/03/2021,  950.1,  130,  1.500,  82,,Sites:
22:15:00 04/03/2021,  0.0,  255,  0.000,  255,,410001 - WEND AT FORD
"""
PORTAL = """#Bulk Export - Points as recorded,,,,
,A1,,B2,
,Ford,,Mill,
,Discharge.Best,Grade Code,Stage.Primary,Grade Code
Timestamp (UTC+12:00),Value (m^3/s),,Value (m),
2021-03-05 00:00:00,9.1,600,1.5,Estimated
"""
DATA_SET = """#Data Set Export - Stage.Primary@B2 - Mill - Entire Record,,
Timestamp (UTC+12:00),Value (m),Grade Code
2021-03-05 00:00:00,1.5,Estimated
"""
WATERML2 = """<?xml version="1.0" encoding="UTF-8"?>
<w:Collection xmlns:w="http://www.opengis.net/waterml/2.0" xmlns:om="http://www.opengis.net/om/2.0"
 xmlns:x="http://www.w3.org/1999/xlink" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">{}</w:Collection>"""
OBSERVATION = """<w:observationMember><om:OM_Observation><om:observedProperty x:title="{}"/>
<om:featureOfInterest x:href="http://example.org/stations/007" x:title="Wend at Ford"/>
<om:result><w:MeasurementTimeseries><w:metadata><w:MeasurementTimeseriesMetadata>
<w:baseTime>2021-03-04T22:00:00+10:00</w:baseTime><w:spacing>PT15M</w:spacing>
</w:MeasurementTimeseriesMetadata></w:metadata>
<w:defaultPointMetadata><w:DefaultTVPMeasurementMetadata><w:uom code="{}"/>
<w:quality x:href="http://www.opengis.net/def/waterml/2.0/quality/estimate"/>
</w:DefaultTVPMeasurementMetadata></w:defaultPointMetadata>
<w:point><w:MeasurementTVP><w:value>{}</w:value></w:MeasurementTVP></w:point>
<w:point><w:MeasurementTVP><w:time>2021-03-04T12:15:00Z</w:time><w:value xsi:nil="true"/>
<w:metadata><w:TVPMeasurementMetadata><w:qualifier x:title="Ice"/></w:TVPMeasurementMetadata></w:metadata>
</w:MeasurementTVP></w:point></w:MeasurementTimeseries></om:result></om:OM_Observation></w:observationMember>"""
WATERML1 = """<timeSeriesResponse xmlns="http://www.cuahsi.org/waterML/1.1/"><timeSeries>
<sourceInfo><siteCode>007</siteCode></sourceInfo><variable><variableCode>G7</variableCode>
<variableName>Water level</variableName><unit><unitAbbreviation>cm</unitAbbreviation></unit>
<noDataValue>-1</noDataValue></variable><values>
<value dateTime="2021-03-04T05:00:00" timeOffset="-07:00" qualifiers="A e">150</value>
<value dateTime="2021-03-04T05:15:00" dateTimeUTC="2021-03-04T12:15:00">-1</value>
</values></timeSeries></timeSeriesResponse>"""
KIWIS = {
    "station_no": "007",
    "ts_unitsymbol": "cm",
    "parametertype_name": "Water Course Level",
    "columns": "Timestamp,Interpolation Type,Value,Quality Code",
    "data": [
        ["2021-03-04T13:00:00.000+01:00", 102, 150, 110],
        ["2021-03-04T13:15:00.000+01:00", 102, None, 255],
    ],
}
FEATURE = {"monitoring_location_id": "USGS-007", "parameter_code": "00065", "unit_of_measure": "ft"}
FEATURE |= {
    "time": "2021-03-04T12:00:00+00:00",
    "value": "10",
    "approval_status": "Approved",
    "qualifier": ["ESTIMATED"],
}


@pytest.mark.filterwarnings("ignore:left out one table", "ignore:.*is a mean")
@pytest.mark.parametrize(
    ("content", "options", "rows"),
    [
        (HYDSTRA, {"timezone": "+10:00"}, [("410001", NOON, 1.5, "82;mean"), ("410001", LATER, None, "255")]),
        (PORTAL, {}, [("B2", NOON, 1.5, "Estimated")]),
        (DATA_SET, {}, [("B2", NOON, 1.5, "Estimated")]),
        (
            WATERML2.format(
                OBSERVATION.format("Discharge", "m3/s", 9) + OBSERVATION.format("Stage", "[ft_i]", 10)
            ),
            {},
            [("007", NOON, 3.048, "estimate"), ("007", LATER, None, "Ice")],
        ),
        (WATERML1, {}, [("007", NOON, 1.5, "A;e"), ("007", LATER, None, "-1")]),
        (json.dumps([KIWIS]), {}, [("007", NOON, 1.5, "110"), ("007", LATER, None, "255")]),
        (
            json.dumps({"features": [{"properties": FEATURE}]}),
            {},
            [("007", NOON, 3.048, "Approved;ESTIMATED")],
        ),
    ],
    ids=["Hydstra", "portal", "data set", "WaterML 2", "WaterML 1", "KiWIS", "USGS features"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_readings_and_their_codes(saved, content, options, rows, encoding):
    assert sf.read_stage(saved(content.encode(encoding)), **options).rows() == rows


def test_two_series_of_one_station_are_not_merged(saved):
    file = saved(WATERML2.format(OBSERVATION.format("Stage", "m", 1) + OBSERVATION.format("Level", "m", 2)))
    with pytest.raises(sf.DataError, match=r"series 2 \(007, Level\) covers.*series 1.*--sheet"):
        sf.read_stage(file)
    assert sf.read_stage(file, sheet=2)["stage"][0] == 2


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (WATERML2.format(OBSERVATION.format("Discharge", "m3/s", 9)), "is a discharge"),
        (WATERML2.format(OBSERVATION.format("Rainfall", "mm", 9)), "another quantity"),
        (json.dumps([KIWIS | {"parametertype_name": "Q", "ts_unitsymbol": "cumec"}]), "is a discharge"),
        ("[Channel 1]\nIdentification=LEVEL\nUnit=kPa\n[Data]\n1\n2021/03/04 12:00:00.0 99.1\n", "pressure"),
        (WATERML1[:-30], "XML is damaged"),
        (json.dumps([KIWIS])[:-9], "JSON is damaged"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "defines entities"),
        ("<gpx>\n<trk></trk></gpx>", r"XML document \(<gpx>\)"),
    ],
    ids=range(8),
)
def test_what_is_no_stage_is_refused_as_what_it_is(saved, content, words):
    with pytest.raises(sf.DataError, match=words):
        sf.read_stage(saved(content), units="m", timezone="UTC")


def waterml2(own, usual="", value="1.2"):
    """One point, with metadata of its `own`, in a series in metres that has the `usual` metadata."""
    series = f"""<om:OM_Observation><om:observedProperty x:title="Stage"/><om:result><w:MeasurementTimeseries>
<w:defaultPointMetadata><w:DefaultTVPMeasurementMetadata>{usual}<w:uom code="m"/>
</w:DefaultTVPMeasurementMetadata></w:defaultPointMetadata>
<w:point><w:MeasurementTVP><w:time>2021-03-04T11:00:00Z</w:time><w:value>1</w:value></w:MeasurementTVP></w:point>
<w:point><w:MeasurementTVP><w:time>2021-03-04T12:00:00Z</w:time>{value and f"<w:value>{value}</w:value>"}
<w:metadata><w:TVPMeasurementMetadata>{own}</w:TVPMeasurementMetadata></w:metadata>
</w:MeasurementTVP></w:point></w:MeasurementTimeseries></om:result></om:OM_Observation>"""
    return WATERML2.format(series)


QUANTITY = '<w:{0}><w:Quantity><w:uom code="cm"/><w:value>3</w:value></w:Quantity></w:{0}>'
SUSPECT = '<w:quality x:href="http://www.opengis.net/def/waterml/2.0/quality/suspect"/>'


@pytest.mark.parametrize(
    ("content", "stage", "quality"),
    [
        (waterml2(QUANTITY.format("accuracy")), 1.2, None),
        (waterml2("", QUANTITY.format("qualifier")), 1.2, None),
        (
            waterml2("<w:qualifier><w:Category><w:value>255</w:value></w:Category></w:qualifier>", value=""),
            None,
            "255",
        ),
        (waterml2('<w:censoredReason x:href="urn:x/AboveDetectionRange"/>'), 1.2, "AboveDetectionRange"),
        (waterml2("<w:comment>visited</w:comment>", SUSPECT), 1.2, "suspect;visited"),
        (waterml2('<w:qualifier x:title="Ice"/>', SUSPECT), 1.2, "suspect;Ice"),
    ],
    ids=range(6),
)
def test_waterml_metadata_is_not_the_reading(saved, content, stage, quality):
    assert sf.read_stage(saved(content)).row(1) == (NOON, stage, quality)


def usgs_daily(code):
    variable = {"variableCode": [{"value": "00065"}], "options": {"option": [{"optionCode": code}]}}
    values = [{"value": [{"value": "4.1", "dateTime": "2021-03-04T00:00:00"}]}]
    return json.dumps({"value": {"timeSeries": [{"variable": variable, "values": values}]}})


STATISTICS = [
    (waterml2("", '<w:interpolationType x:href="urn:x/MaxPrec"/>'), "maximum"),
    (waterml2("", '<w:interpolationType x:href="urn:x/AverageSucc"/>'), "mean"),
    (WATERML1.replace("<noDataValue>", "<dataType>Minimum</dataType><noDataValue>"), "minimum"),
    (usgs_daily("00001"), "maximum"),
    (json.dumps({"features": [{"properties": FEATURE | {"statistic_id": "00003"}}]}), "mean"),
    ("agency_cd\tsite_no\tdatetime\t1_00065_00002\nUSGS\t007\t2021-03-04\t4.1\n", "minimum"),
    (json.dumps([KIWIS | {"ts_name": "Day.Max"}]), "maximum"),
    (HYDSTRA.replace("Mean", "Max"), "maximum"),
    ("measure,dateTime,value\nx/007-level-min-86400-m-qualified,2021-03-04T09:00:00,1.5\n", "minimum"),
    ("TOA5,007\nTIMESTAMP,Lvl\nTS,cm\n,Avg\n2021-03-04 12:00:00,150\n", "mean"),
    ("date,Daily max level (m)\n2021-03-04,1.5\n", "maximum"),
    ("Statistic: daily mean\ndate,level (m)\n2021-03-04,1.5\n", "mean"),
    ("date,statistic,level (m)\n2021-03-04,Maximum,1.5\n", "maximum"),
]


@pytest.mark.parametrize(("content", "statistic"), STATISTICS, ids=range(len(STATISTICS)))
def test_a_statistic_is_named_and_extremes_stay_out_of_an_archive(saved, tmp_path, content, statistic):
    file = saved(content)
    with pytest.warns(UserWarning, match=f"is a {statistic} over a period"):
        assert sf.read_stage(file, timezone="UTC")["quality"][0].split(";")[-1] == statistic
    summary = sf.ingest(file, tmp_path / "archive", station="007", timezone="UTC")
    assert (summary.added > 0, len(summary.failed)) == ((True, 0) if statistic == "mean" else (False, 1))


HILLTOP = """<Hilltop><Measurement SiteName="007"><DataSource Name="Water Level"><TSType>{}</TSType><ItemInfo>
<ItemName>Stage</ItemName><Units>mm</Units></ItemInfo></DataSource>
<Data DateFormat="{}">{}</Data></Measurement></Hilltop>"""
XLE = """<Body_xle><Instrument_info_data_header><Location>007</Location></Instrument_info_data_header>
<Ch1_data_header><Identification>TEMPERATURE</Identification><Unit>°C</Unit></Ch1_data_header>
<Ch2_data_header><Identification>LEVEL</Identification><Unit>cm</Unit></Ch2_data_header>
<Data><Log id="1"><Date>2021/03/04</Date><Time>12:00:00</Time><ms>0</ms>
<ch1>7.1</ch1><ch2>150,0</ch2></Log></Data></Body_xle>"""
RECORD = {"time": "2021-03-04T12:00:00", "value": 150}
PLAIN = "station,time,stage (m)\n007,2021-03-04T12:00Z,1.5\n"


def zipped(**files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as package:
        for name, text in files.items():
            package.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    return content.getvalue()


DOCUMENTS = [
    HILLTOP.format("StdSeries", "Calendar", "<E><T>2021-03-04T12:00:00</T><I1>1500</I1></E><Gap/>"),
    # 29,648 days and 12 hours after 1 January 1940
    HILLTOP.format("StdSeries", "mowsecs", f"<V>{29_648 * 86_400 + 43_200} 1500</V>"),
    XLE,
    XLE.encode("cp1252"),
    json.dumps(
        {"meta": {"station": "007", "unit": "cm"}, "links": [{"rel": "self", "href": "x"}], "data": [RECORD]}
    ),
    json.dumps([{"site": "007", "unit": "cm", "updated": "2021-03-05", "readings": [RECORD]}]),
    json.dumps({"features": [{"properties": RECORD | {"station": "007", "unit": "cm"}}]}),
    zipped(levels=PLAIN, readme="About the data"),
    zipped(logger=XLE),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("content", DOCUMENTS, ids=range(len(DOCUMENTS)))
@pytest.mark.slow
def test_hilltop_xle_json_records_and_zip(saved, content):
    assert sf.read_stage(saved(content), timezone="UTC").select("station", "time", "stage").rows() == [
        ("007", NOON, 1.5)
    ]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (zipped(a=PLAIN, b=PLAIN), "several files.*Unpack it"),
        (zipped(a=PLAIN + "\n" * (17 << 20)), "limit of 200 times"),
        (zipped(a=PLAIN)[:-30], "damaged"),
        ("<HilltopServer><Error>No data</Error></HilltopServer>\n", "sent an error, 'No data'"),
        (DOCUMENTS[0].replace("<Units>", "<Divisor>1000</Divisor><Units>"), "divisor"),
        (DOCUMENTS[0].replace("StdSeries", "StdQualSeries"), "no readings"),
        (json.dumps([RECORD | {f"k{n}": 1 for n in range(2001)}]), "limit of 2,000"),
        (json.dumps([RECORD | {f"k{n}": 1 for n in range(1900)}, *[{}] * 11_000]), "20,000,000 empty cells"),
        (json.dumps({"name": "x"}), "no list of records"),
    ],
    ids=range(9),
)
def test_documents_and_zips_that_are_refused(saved, content, words):
    with pytest.raises(sf.DataError, match=words):
        sf.read_stage(saved(content), timezone="UTC")
