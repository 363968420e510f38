"""The square-edged broad crest, which ISO 3846 and ASTM D5614 both describe."""

import math

import numpy as np

from stageflow._arrays import Flags, Floats
from stageflow._controls.terms import HEAD_SLOPE, SECOND_SLOPE
from stageflow._controls.vector_math import broken_line
from stageflow._flags import DROWNED, UNREDUCED
from stageflow._jit import inline, kernel

# ISO 3846 Table 1 in thousandths. Rows: h/p from 0.1 to 1.6. Columns: h/L from 0.1 to 1.8.
_TABLE = np.array([
    [850, 850, 850, 861, 870, 885, 893, 925, 948, 971, 993, 1016, 1039, 1062, 1085, 1106, 1130, 1148],
    [855, 855, 855, 864, 874, 888, 907, 930, 954, 977, 1001, 1026, 1050, 1074, 1096, 1120, 1142, 1159],
    [864, 864, 864, 868, 879, 894, 913, 936, 961, 986, 1011, 1037, 1061, 1085, 1110, 1132, 1152, 1169],
    [873, 873, 873, 874, 885, 901, 920, 945, 969, 995, 1021, 1047, 1072, 1097, 1122, 1144, 1163, 1180],
    [882, 882, 882, 883, 894, 909, 929, 954, 978, 1005, 1032, 1057, 1083, 1109, 1133, 1154, 1173, 1188],
    [892, 892, 892, 894, 904, 920, 941, 964, 990, 1016, 1043, 1067, 1094, 1120, 1143, 1164, 1182, 1196],
    [901, 901, 901, 906, 916, 932, 952, 975, 1000, 1026, 1052, 1077, 1104, 1129, 1152, 1171, 1188, 1203],
    [911, 911, 912, 916, 926, 942, 962, 985, 1010, 1036, 1062, 1086, 1112, 1136, 1158, 1176, 1194, 1209],
    [921, 921, 922, 926, 936, 952, 972, 996, 1020, 1046, 1072, 1096, 1120, 1143, 1163, 1181, 1199, 1214],
    [929, 929, 931, 936, 946, 962, 982, 1006, 1031, 1056, 1081, 1106, 1128, 1150, 1169, 1187, 1204, 1220],
    [935, 937, 940, 946, 956, 972, 993, 1017, 1042, 1066, 1092, 1115, 1138, 1159, 1177, 1195, 1212, 1228],
    [941, 944, 949, 956, 966, 982, 1004, 1028, 1053, 1077, 1103, 1126, 1148, 1168, 1186, 1204, 1222, 1237],
    [946, 951, 957, 966, 977, 993, 1016, 1040, 1063, 1089, 1114, 1136, 1158, 1178, 1196, 1214, 1232, 1250],
    [953, 959, 967, 975, 986, 1005, 1028, 1050, 1075, 1101, 1124, 1147, 1168, 1187, 1206, 1224, 1244, 1266],
    [961, 968, 975, 984, 997, 1018, 1040, 1061, 1086, 1111, 1134, 1156, 1176, 1196, 1215, 1235, 1258, 1277],
    [972, 978, 985, 994, 1010, 1030, 1050, 1073, 1096, 1119, 1142, 1164, 1184, 1204, 1224, 1245, 1268, 1289],
]).ravel() / 1000  # fmt: skip
_ROWS, _COLUMNS = 16, 18

# ASTM D5614 7.4.2.2: the highest h2/h1 of modular flow, against h/L.
_MODULAR_LIMIT = ((0.3, 0.80), (0.5, 0.60), (0.7, 0.40), (1.0, 0.24), (1.6, 0.07))


@inline
def _cell(ratio: float, count: int) -> tuple[int, float, float]:
    """A ratio's cell along one side of the table, its place in the cell, and d(place)/d(ln ratio)."""
    steps = 10.0 * ratio - 1.0
    held = min(steps, count - 1.0) if steps > 0.0 else 0.0
    cell = min(np.int32(held), np.int32(count - 2))
    return cell, held - cell, 10.0 * ratio if held == steps else 0.0  # type: ignore[return-value]


@inline
def coefficient(over_length: float, over_height: float) -> tuple[float, float]:
    """C at h/L and h/p, bilinear and held at the table's edges (ISO 3846 9.2), and h dC/dh."""
    column, across, across_rate = _cell(over_length, _COLUMNS)
    row, down, down_rate = _cell(over_height, _ROWS)
    corner = np.uint32(row * _COLUMNS + column)
    upper_step = _TABLE[corner + 1] - _TABLE[corner]
    lower_step = _TABLE[corner + _COLUMNS + 1] - _TABLE[corner + _COLUMNS]
    upper = _TABLE[corner] + across * upper_step
    lower = _TABLE[corner + _COLUMNS] + across * lower_step
    rate = across_rate * (upper_step + down * (lower_step - upper_step)) + down_rate * (lower - upper)
    constant = (over_length <= 0.3 + 1e-12) & (over_height < 0.15 - 1e-12)
    return 0.85 if constant else upper + down * (lower - upper), 0.0 if constant else rate


@inline
def modular_limit(over_length: float) -> float:
    return broken_line(_MODULAR_LIMIT, over_length)


@kernel
def modular(
    head: Floats, scale: float, length: float, height: float, discharge: Floats, flags: Flags, terms: Floats
) -> None:
    """Q = scale C h^1.5."""
    per_length, per_height = 1.0 / length, 1.0 / height
    for i in range(head.size):
        h = head[i]
        discharge[i] = scale * coefficient(h * per_length, h * per_height)[0] * h * math.sqrt(abs(h))
        flags[i] = 0
        terms[HEAD_SLOPE, i] = 1.5 / h
        terms[SECOND_SLOPE, i] = 0.0


@kernel
def flag_submerged(head: Floats, tailwater: Floats, length: float, flags: Flags) -> None:
    """Flag the records over the modular limit, for which no reduction is known.

    The limit is on gauged heads, so unlike one on total heads it holds for a supercritical tailwater too.
    """
    for i in range(head.size):
        h, h2 = head[i], tailwater[i]
        flags[i] |= DROWNED | UNREDUCED if h2 > h * modular_limit(h / length) + 1e-12 else 0
