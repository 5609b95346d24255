// Three linked planes in world coordinates, so that left is on the left however an image is stored.
(async () => {
  const root = document.querySelector(".viewer");
  const data = JSON.parse(document.getElementById("viewer-data").textContent);
  const field = (name) => root.querySelector(`[name="${name}"]`);
  const planes = [...root.querySelectorAll(".planes canvas")];
  const HEADER_BYTES = 352;
  const SIDE = 360;
  const ROWS_SHOWN = 200;
  const AXES = [[1, 2], [0, 2], [0, 1]];
  const COLUMNS = ["cluster", "voxels", "x", "y", "z", "peak", "label", "shares"];

  // Images

  async function load(layer) {
    if (!layer || layer.values) return layer;
    const zipped = new Blob([Uint8Array.from(atob(layer.file), (letter) => letter.charCodeAt(0))]);
    layer.bytes = await new Response(zipped.stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
    layer.values = new Float32Array(layer.bytes, HEADER_BYTES);
    const stride = Math.floor(layer.values.length / 200000) | 1;
    const sizes = layer.values.filter((value, i) => i % stride === 0 && value && Number.isFinite(value)).map(Math.abs).sort();
    layer.quantile = (share) => sizes[Math.floor(share * (sizes.length - 1))] ?? 1;
    return layer;
  }

  const apply = (matrix, [x, y, z]) => matrix.map((row) => row[0] * x + row[1] * y + row[2] * z + row[3]);
  const position = ({ dims: [nx, ny] }, index) => [index % nx, Math.floor(index / nx) % ny, Math.floor(index / (nx * ny))];
  const centre = (layer, index) => apply(layer.to_world, position(layer, index));
  const short = (value, digits = 5) => (Number.isNaN(value) ? "n/a" : String(Number(value.toPrecision(digits))));

  function indexOf({ dims: [nx, ny, nz] }, i, j, k) {
    return i >= 0 && j >= 0 && k >= 0 && i < nx && j < ny && k < nz ? i + nx * (j + ny * k) : -1;
  }

  // A tie goes right, anterior and superior, as in the analysis.
  function nearest(layer, point) {
    const along = (row) => Math.round(row[0] * (point[0] + 1e-4) + row[1] * (point[1] + 1e-4) + row[2] * (point[2] + 1e-4) + row[3]);
    return indexOf(layer, along(layer.to_voxel[0]), along(layer.to_voxel[1]), along(layer.to_voxel[2]));
  }

  const labelAt = (point) => (data.atlas && data.labels[data.atlas.values[nearest(data.atlas, point)] - 1]) || "";

  // Clusters: voxels of one sign beyond the threshold that share a face or an edge

  const STEPS = [];
  for (let n = 0; n < 27; n++) {
    const step = [(n % 3) - 1, (Math.floor(n / 3) % 3) - 1, Math.floor(n / 9) - 1];
    if ([1, 2].includes(step.filter(Boolean).length)) STEPS.push(step);
  }

  function around(layer, index) {
    const [i, j, k] = position(layer, index);
    return STEPS.map((step) => indexOf(layer, i + step[0], j + step[1], k + step[2])).filter((other) => other >= 0);
  }

  function findClusters(layer, threshold, wantedSign, extent) {
    const { values } = layer;
    const seen = new Uint8Array(values.length);
    const found = [];
    values.forEach((value, start) => {
      const sign = Math.sign(value);
      if (seen[start] || !(Math.abs(value) > threshold) || sign === -wantedSign) return;
      const cluster = { voxels: [start], peak: start, tops: [] };
      seen[start] = 1;
      for (const index of cluster.voxels) {
        let isTop = true;
        for (const other of around(layer, index)) {
          if (sign * values[other] > sign * values[index]) isTop = false;
          if (seen[other] || !(sign * values[other] > threshold)) continue;
          seen[other] = 1;
          cluster.voxels.push(other);
        }
        if (isTop) cluster.tops.push(index);
        if (sign * values[index] > sign * values[cluster.peak]) cluster.peak = index;
      }
      if (cluster.voxels.length >= extent) found.push(cluster);
    });
    return found.sort((a, b) => b.voxels.length - a.voxels.length || Math.abs(values[b.peak]) - Math.abs(values[a.peak]));
  }

  function rowOf(cluster, number) {
    const counts = new Map();
    for (const label of data.atlas ? cluster.voxels.map((index) => labelAt(centre(map, index))) : []) {
      if (label) counts.set(label, (counts.get(label) ?? 0) + 100 / cluster.voxels.length);
    }
    const shares = [...counts].filter(([, share]) => share >= 1).sort((a, b) => b[1] - a[1]);
    const peak = centre(map, cluster.peak);
    const numbers = [...peak, map.values[cluster.peak]].map((value) => short(value));
    return [number + 1, cluster.voxels.length, ...numbers, labelAt(peak), shares.map(([name, share]) => `${name} ${Math.round(share)}%`).join("; ")];
  }

  // Drawing

  let map, clusters, shown, range, box;
  let cursor = null;

  function colour(value) {
    const share = Math.min(1, Math.max(0, (Math.abs(value) - range[0]) / (range[1] - range[0])));
    return value > 0 ? [200 + 55 * share, 20 + 235 * share, 20 + 100 * share] : [20 + 120 * share, 60 + 195 * share, 220 + 35 * share];
  }

  function pointAt(normal, column, row) {
    const point = [...cursor];
    const [across, up] = AXES[normal];
    point[across] = box.middle[across] + (column / SIDE - 0.5) * box.size;
    point[up] = box.middle[up] - (row / SIDE - 0.5) * box.size;
    return point;
  }

  function drawPlane(canvas, normal) {
    const context = Object.assign(canvas, { width: SIDE, height: SIDE }).getContext("2d");
    const picture = context.createImageData(SIDE, SIDE);
    const base = data.underlay ?? map;
    const white = 1.15 * base.quantile(0.98);
    for (let pixel = 0; pixel < SIDE * SIDE; pixel++) {
      const point = pointAt(normal, (pixel % SIDE) + 0.5, Math.floor(pixel / SIDE) + 0.5);
      const value = shown[nearest(map, point)];
      const below = base.values[nearest(base, point)] || 0;
      const grey = data.underlay ? (255 * below) / white : 70 * Boolean(below);
      const [red, green, blue] = value ? colour(value) : [grey, grey, grey];
      picture.data[4 * pixel] = red;
      picture.data[4 * pixel + 1] = green;
      picture.data[4 * pixel + 2] = blue;
      picture.data[4 * pixel + 3] = 255;
    }
    context.putImageData(picture, 0, 0);
    const [across, up] = AXES[normal].map((axis) => (cursor[axis] - box.middle[axis]) / box.size);
    context.fillStyle = "rgb(90 230 120 / 70%)";
    context.fillRect(Math.floor(SIDE * (0.5 + across)), 0, 1, SIDE);
    context.fillRect(0, Math.floor(SIDE * (0.5 - up)), SIDE, 1);
    Object.assign(context, { fillStyle: "#fff", font: "15px sans-serif" });
    context.fillText(normal === 0 ? "P" : "L", 6, 18);
    context.fillText(normal === 0 ? "A" : "R", SIDE - 17, 18);
    context.fillText(`${"xyz"[normal]} = ${short(cursor[normal], 4)}`, 6, SIDE - 7);
  }

  function drawScale() {
    const canvas = Object.assign(root.querySelector(".scale"), { width: 3 * SIDE, height: 28 });
    const context = canvas.getContext("2d");
    context.fillRect(0, 0, canvas.width, canvas.height);
    context.font = "14px sans-serif";
    for (const sign of [-1, 1]) {
      for (let step = 0; step < 200; step++) {
        context.fillStyle = `rgb(${colour(sign * (range[0] + ((step + 0.5) / 200) * (range[1] - range[0])))})`;
        context.fillRect(1.5 * SIDE + sign * (80 + step), 8, 1, 12);
      }
      Object.assign(context, { fillStyle: "#fff", textAlign: "center" });
      range.forEach((value, end) => context.fillText(short(sign * value, 3), 1.5 * SIDE + sign * (45 + 270 * end), 19));
    }
  }

  // Controls

  function moveTo(point, typedInto) {
    cursor = point;
    [..."xyz"].forEach((name, axis) => name === typedInto || (field(name).value = short(point[axis])));
    field("value").value = short(map.values[nearest(map, point)] ?? NaN);
    field("label").value = labelAt(point) || "none";
    planes.forEach(drawPlane);
  }

  const snapped = (point) => (nearest(map, point) < 0 ? point : centre(map, nearest(map, point)));

  function applyThreshold() {
    const threshold = Math.abs(Number(field("threshold").value));
    clusters = findClusters(map, threshold, Number(field("sign").value), Number(field("extent").value));
    shown = new Float32Array(map.values.length);
    for (const { voxels } of clusters) for (const index of voxels) shown[index] = map.values[index];
    range = [threshold, Math.max(map.quantile(0.999), threshold * 1.2, 1e-12)];
    const body = root.querySelector("tbody");
    body.replaceChildren();
    clusters.slice(0, ROWS_SHOWN).forEach((cluster, number) => {
      const row = body.insertRow();
      for (const text of rowOf(cluster, number)) row.insertCell().textContent = text;
      row.cells[0].replaceChildren(Object.assign(document.createElement("button"), { type: "button", textContent: number + 1 }));
      row.addEventListener("click", () => moveTo(centre(map, cluster.peak)));
    });
    field("status").value = `Clusters: ${clusters.length}${clusters.length > ROWS_SHOWN ? `; the saved table has more than these ${ROWS_SHOWN}` : ""}.`;
    drawScale();
    moveTo(cursor ?? (clusters.length ? centre(map, clusters[0].peak) : box.middle));
  }

  async function chooseMap() {
    root.setAttribute("aria-busy", "true");
    await load(data.maps[field("map").selectedIndex]);
    const chosen = data.maps[field("map").selectedIndex];
    // A later choice is still loading, and will finish the work.
    if (!chosen.quantile) return;
    map = chosen;
    const base = data.underlay ?? map;
    const corners = [0, 1, 2, 3, 4, 5, 6, 7].map((c) => apply(base.to_world, base.dims.map((n, axis) => ((c >> axis) & 1) * n - 0.5)));
    const ends = [0, 1, 2].map((axis) => [Math.min, Math.max].map((end) => end(...corners.map((corner) => corner[axis]))));
    box = { middle: ends.map(([low, high]) => (low + high) / 2), size: Math.max(...ends.map(([low, high]) => high - low)) };
    field("threshold").value = short(map.threshold ?? map.quantile(0.9) * 0.999, 4);
    applyThreshold();
    root.setAttribute("aria-busy", "false");
  }

  function save(blob, ending) {
    const name = `${map.name.replace(/[^\w-]+/g, "_")}_${ending}`;
    Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name }).click();
  }

  planes.forEach((canvas, normal) => {
    const follow = (event) => {
      const scale = SIDE / canvas.clientWidth;
      if (event.buttons & 1) moveTo(snapped(pointAt(normal, event.offsetX * scale, event.offsetY * scale)));
    };
    canvas.addEventListener("pointerdown", follow);
    canvas.addEventListener("pointermove", follow);
    canvas.addEventListener("keydown", (event) => {
      const [across, up] = AXES[normal];
      const keys = { ArrowLeft: [across, -1], ArrowRight: [across, 1], ArrowDown: [up, -1], ArrowUp: [up, 1], PageDown: [normal, -1], PageUp: [normal, 1] };
      if (!keys[event.key]) return;
      event.preventDefault();
      const [axis, direction] = keys[event.key];
      const step = 1 / Math.max(...map.to_voxel.map((row) => Math.abs(row[axis])));
      moveTo(cursor.map((mm, own) => (own === axis ? mm + direction * step : mm)));
    });
  });
  for (const name of "xyz") field(name).addEventListener("input", () => moveTo([..."xyz"].map((own) => Number(field(own).value)), name));
  for (const name of ["threshold", "sign", "extent"]) field(name).addEventListener("input", applyThreshold);
  field("map").addEventListener("change", chooseMap);
  field("peak").addEventListener("click", () => {
    const away = (point) => Math.hypot(...point.map((mm, axis) => mm - cursor[axis]));
    const tops = clusters.flatMap((cluster) => cluster.tops).map((index) => centre(map, index));
    if (tops.length) moveTo(tops.reduce((best, top) => (away(top) < away(best) ? top : best)));
  });
  field("save-table").addEventListener("click", () => {
    // A spreadsheet would run a name that starts like a formula.
    const inert = (cell) => String(cell).replace(/\s+/g, " ").replace(/^(?=[=+@-])(?!-[\d.e-]+$)/, "'") || "n/a";
    save(new Blob([[COLUMNS, ...clusters.map(rowOf)].map((row) => `${row.map(inert).join("\t")}\n`).join("")]), "clusters.tsv");
  });
  field("save-picture").addEventListener("click", () => {
    const picture = Object.assign(document.createElement("canvas"), { width: 3 * SIDE, height: SIDE + 28 });
    planes.forEach((canvas, normal) => picture.getContext("2d").drawImage(canvas, normal * SIDE, 0));
    picture.getContext("2d").drawImage(root.querySelector(".scale"), 0, SIDE);
    picture.toBlob((blob) => save(blob, "planes.png"));
  });
  field("save-map").addEventListener("click", () => save(new Blob([map.bytes.slice(0, HEADER_BYTES), shown]), "thresholded.nii"));

  root.querySelector("thead tr").append(...COLUMNS.map((textContent) => Object.assign(document.createElement("th"), { textContent })));
  field("map").append(...data.maps.map(({ name }) => new Option(name)));
  await Promise.all([load(data.underlay), load(data.atlas)]);
  await chooseMap();
})();
