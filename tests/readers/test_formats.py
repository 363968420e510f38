"""Named formats, in synthetic files that have more of each format's features than `cases/` does."""

import datetime as dt
import json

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
