"""Writes one small study in each of the formats that `restmap nbs` reads, and the t that SciPy finds in it.

Needs numpy, scipy, pandas, openpyxl and xlsxwriter. Run it in this folder.
"""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import xlsxwriter
from scipy import io, stats

NAMES = ["PCC", "mPFC", "AG", "V1"]
SUBJECTS = [f"sub-0{number}" for number in range(1, 7)]
GROUPS = list("aaabbb")
FRAMES = 14
# Neither symmetric nor square, so that any mistake in the order of the values shows.
COUNTS = np.arange(24).reshape(2, 3, 4)
TYPES = ["f8", "f4", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"]

noise = np.random.default_rng(0).normal(size=(len(SUBJECTS), FRAMES + 2, len(NAMES)))
series = (noise[:, 2:] + noise[:, 1:-1] + noise[:, :-2]).round(3)
r = np.array([np.corrcoef(one.T) for one in series])
with np.errstate(divide="ignore"):
    z = np.arctanh(r)


def cells(texts):
    return np.array(texts, dtype=object)


def expected():
    edges = z[:, *np.triu_indices(len(NAMES), 1)]
    columns = {
        "all": stats.ttest_ind(edges[:3], edges[3:]).statistic,
        "without_second": stats.ttest_ind(edges[[0, 2]], edges[3:]).statistic,
    }
    pd.DataFrame(columns).to_csv("expected.tsv", sep="\t", index=False)


def arrays():
    np.save("nilearn.npy", r)
    io.savemat("toolbox.mat", {"Mat": r.transpose(1, 2, 0), "coordinates": np.ones((4, 3))})
    order = [3, 0, 5, 1, 4, 2]
    named = {"r": r[order], "subjects": np.array(SUBJECTS)[order], "labels": NAMES}
    np.savez_compressed("named.npz", **named)
    io.savemat("two.mat", {"r": r.transpose(1, 2, 0), "z": z.transpose(1, 2, 0)}, do_compression=True)
    # CONN's targets are more than its sources, and need not be in their order.
    targets = np.concatenate([np.ones((6, 4, 1)), z[:, :, ::-1]], axis=2).transpose(1, 2, 0)
    conn = {"Z": targets, "names": cells(NAMES), "names2": cells(["Grey Matter", *NAMES[::-1]]), "SE": np.ones((6, 5))}
    io.savemat("conn.mat", conn, do_compression=True)
    io.savemat("series.mat", {f"s{number}": one for number, one in enumerate(series, 1)})
    np.savez("series_in_rows.npz", **{f"s{number}": one.T for number, one in enumerate(series, 1)})
    np.savez("cubes.npz", first=r[:4], last=r[:4].transpose(1, 2, 0), neither=np.ones((4, 4, 4)))

    others = {"complex": COUNTS * 1j, "texts": ["é", "bc"]}
    io.savemat("types.mat", {kind: COUNTS.astype(kind) for kind in TYPES} | others | {"struct": {"a": 1}})
    little = {kind: COUNTS.astype(kind) for kind in [*TYPES, "f2"]}
    big = {f"big_{kind}": np.asfortranarray(COUNTS.astype(">" + kind)) for kind in TYPES}
    np.savez_compressed("types.npz", **little, **big, **others, pickled=cells([{}]))


def sheet_of(workbook, title, rows, top=1, left=1):
    sheet = workbook.create_sheet(title)
    for row, values in enumerate(rows, top):
        for column, value in enumerate(values, left):
            sheet.cell(row, column, value)
    return sheet


def workbooks():
    # The first sheet of a new workbook stays empty.
    study = openpyxl.Workbook()
    sheet_of(study, "Old", [["participant_id"], [9]]).sheet_state = "hidden"
    rows = [["Who", None, "Data"], ["participant_id", "group", "matrix", "scanned", "consent", "score"]]
    for number, group in enumerate(GROUPS, 1):
        rows.append([number, group, f"matrices.xlsx:0{number}", datetime.date(2020, 2, number), True, "#DIV/0!"])
    sheet_of(study, "People", rows, top=3, left=2)["Z5"] = "a remark"
    sheet_of(study, "Notes", [["Nothing to see"]])
    study.save("study.xlsx")

    matrices = openpyxl.Workbook()
    named = [[[None, *NAMES]] + [[name, *row] for name, row in zip(NAMES, one, strict=True)] for one in r]
    lower = [[value if column <= row else None for column, value in enumerate(r[4, row])] for row in range(4)]
    sheet_of(matrices, "01", named[0])
    sheet_of(matrices, "02", named[1], top=2, left=2)
    sheet_of(matrices, "03", r[2].tolist())
    sheet_of(matrices, "04", r[3].tolist(), top=2, left=2)
    sheet_of(matrices, "05", lower)
    sheet_of(matrices, "06", [NAMES, *series[5].tolist()])
    sheet_of(matrices, "no diagonal", [[None], [0.1], [0.2, 0.3], [0.4, 0.5, 0.6]])
    sheet_of(matrices, "uncomputed", [[1, "=A1"]])
    sheet_of(matrices, "far", [[1]] * 1300)["XFD1048576"] = 1
    matrices.save("matrices.xlsx")

    with xlsxwriter.Workbook("labels.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row("B2", ["index", "name"])
        sheet.write_row("B3", [1, "Left amygdala"])
        sheet.write_formula("B4", "=B3+1", value=2)
        sheet.write("C4", "Pons")


expected()
arrays()
workbooks()
pd.DataFrame(series.reshape(-1, len(NAMES)), columns=NAMES).to_csv("series.tsv", sep="\t", index=False)
