// The files that the viewer's buttons download. Each is named after the map.

function download(blob, map, ending) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(blob);
  link.download = `${map.name.replace(/[^\w-]+/g, "_")}_${ending}`;
  link.click();
}

function tsvCell(value) {
  const text = String(value).replace(/\s+/g, " ");
  const isNegativeNumber = /^-[\d.e-]+$/.test(text);
  // A spreadsheet would run a name that starts like a formula.
  if (/^[=+@-]/.test(text) && !isNegativeNumber) return `'${text}`;
  return text || "n/a";
}

function saveTable(map, rows) {
  const lines = [TABLE_COLUMNS, ...rows].map((row) => `${row.map(tsvCell).join("\t")}\n`);
  download(new Blob(lines), map, "clusters.tsv");
}

function savePicture(map, planes, scale) {
  const picture = document.createElement("canvas");
  const context = blankContext(picture, 3 * PLANE_PIXELS, PLANE_PIXELS + SCALE_HEIGHT);
  planes.forEach((plane, normal) => context.drawImage(plane, normal * PLANE_PIXELS, 0));
  context.drawImage(scale, 0, PLANE_PIXELS);
  picture.toBlob((blob) => download(blob, map, "planes.png"));
}

function saveThresholdedMap(map, shownValues) {
  download(new Blob([map.header, shownValues]), map, "thresholded.nii");
}
