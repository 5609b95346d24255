// The viewer's state, and what the fields of viewer.html do to it.

const MOST_ROWS_SHOWN = 200;
const AXIS_NAMES = ["x", "y", "z"];

const root = document.querySelector(".viewer");
const planes = [...root.querySelectorAll(".planes canvas")];
const scale = root.querySelector(".scale");
// With the fields of `Viewer` in src/report/viewer.rs.
const stored = JSON.parse(document.getElementById("viewer-data").textContent);
// A promise of a layer for each map that has been chosen so far.
const loadedMaps = new Map();

const scene = {
  map: null,
  underlay: null,
  atlas: null,
  // The part of the world that the planes show.
  cube: null,
  // The point in which they meet.
  cursor: null,
  clusters: [],
  // The map's values within the clusters.
  shownValues: null,
  // The sizes at the two ends of the colour scale.
  range: null,
};

function field(name) {
  return root.querySelector(`[name="${name}"]`);
}

// Empty where the atlas has no label, or there is no atlas.
function labelAt(point) {
  return (scene.atlas && stored.labels[scene.atlas.valueAt(point) - 1]) || "";
}

// The field that the user is typing into is left alone, or "1." would turn into "1".
function moveTo(point, typedField) {
  scene.cursor = point;
  AXIS_NAMES.forEach((name, axis) => {
    if (name !== typedField) field(name).value = short(point[axis]);
  });
  field("value").value = short(scene.map.valueAt(point));
  field("label").value = labelAt(point) || "none";
  planes.forEach((plane, normal) => drawPlane(plane, scene, normal));
}

function moveToNearestPeak() {
  const distance = (point) => Math.hypot(...point.map((mm, axis) => mm - scene.cursor[axis]));
  const peaks = scene.clusters.flatMap((cluster) => cluster.localPeaks).map((index) => scene.map.centre(index));
  if (peaks.length > 0) moveTo(peaks.reduce((best, peak) => (distance(peak) < distance(best) ? peak : best)));
}

function showTable() {
  const { map, clusters } = scene;
  const body = root.querySelector("tbody");
  body.replaceChildren();
  tableRows(map, clusters.slice(0, MOST_ROWS_SHOWN), labelAt).forEach(([number, ...cells], place) => {
    const row = body.insertRow();
    // The button is for the keyboard. Its click reaches the row.
    const button = document.createElement("button");
    button.type = "button";
    button.textContent = number;
    row.insertCell().append(button);
    for (const text of cells) row.insertCell().textContent = text;
    row.addEventListener("click", () => moveTo(map.centre(clusters[place].peak)));
  });
  const rest = clusters.length > MOST_ROWS_SHOWN ? `; the saved table has more than these ${MOST_ROWS_SHOWN}` : "";
  field("status").value = `Clusters: ${clusters.length}${rest}.`;
}

function applyThreshold() {
  const { map } = scene;
  const threshold = Math.abs(Number(field("threshold").value));
  const sign = Number(field("sign").value);
  const leastVoxels = Number(field("extent").value);
  scene.clusters = findClusters(map, { threshold, sign, leastVoxels });
  scene.shownValues = valuesWithin(map, scene.clusters);
  // The scale keeps some length, however high the threshold and however empty the map.
  scene.range = [threshold, Math.max(map.quantile(0.999), threshold * 1.2, 1e-12)];
  showTable();
  drawScale(scale, scene.range);
  const [largest] = scene.clusters;
  moveTo(scene.cursor ?? (largest ? map.centre(largest.peak) : scene.cube.middle));
}

async function chooseMap() {
  root.setAttribute("aria-busy", "true");
  const choice = field("map").selectedIndex;
  if (!loadedMaps.has(choice)) loadedMaps.set(choice, Layer.load(stored.maps[choice]));
  const map = await loadedMaps.get(choice);
  // Another map was chosen meanwhile, and that call will finish the work.
  if (choice !== field("map").selectedIndex) return;

  scene.map = map;
  scene.cube = (scene.underlay ?? map).boundingCube();
  // Just under the quantile, so that a map of a single value is shown.
  field("threshold").value = short(map.firstThreshold ?? map.quantile(0.9) * 0.999, 4);
  applyThreshold();
  root.setAttribute("aria-busy", "false");
}

function listenToPlane(plane, normal) {
  const followPointer = (event) => {
    const isPressed = event.buttons & 1;
    if (!isPressed) return;
    const zoom = PLANE_PIXELS / plane.clientWidth;
    moveTo(scene.map.snap(pointAt(scene, normal, event.offsetX * zoom, event.offsetY * zoom)));
  };
  plane.addEventListener("pointerdown", followPointer);
  plane.addEventListener("pointermove", followPointer);

  const [right, up] = PLANE_AXES[normal];
  const moves = {
    ArrowLeft: { axis: right, direction: -1 },
    ArrowRight: { axis: right, direction: 1 },
    ArrowDown: { axis: up, direction: -1 },
    ArrowUp: { axis: up, direction: 1 },
    PageDown: { axis: normal, direction: -1 },
    PageUp: { axis: normal, direction: 1 },
  };
  plane.addEventListener("keydown", (event) => {
    const move = moves[event.key];
    if (!move) return;
    event.preventDefault();
    const point = [...scene.cursor];
    point[move.axis] += move.direction * scene.map.voxelSize(move.axis);
    moveTo(point);
  });
}

function listenToFields() {
  const typedPoint = () => AXIS_NAMES.map((name) => Number(field(name).value));
  for (const name of AXIS_NAMES) field(name).addEventListener("input", () => moveTo(typedPoint(), name));
  for (const name of ["threshold", "sign", "extent"]) field(name).addEventListener("input", applyThreshold);
  field("map").addEventListener("change", chooseMap);

  const buttons = {
    peak: moveToNearestPeak,
    "save-table": () => saveTable(scene.map, tableRows(scene.map, scene.clusters, labelAt)),
    "save-picture": () => savePicture(scene.map, planes, scale),
    "save-map": () => saveThresholdedMap(scene.map, scene.shownValues),
  };
  for (const [name, action] of Object.entries(buttons)) field(name).addEventListener("click", action);
}

async function start() {
  for (const column of TABLE_COLUMNS) {
    const heading = document.createElement("th");
    heading.textContent = column;
    root.querySelector("thead tr").append(heading);
  }
  for (const map of stored.maps) field("map").append(new Option(map.name));
  if (stored.underlay) scene.underlay = await Layer.load(stored.underlay);
  if (stored.atlas) scene.atlas = await Layer.load(stored.atlas);
  planes.forEach(listenToPlane);
  listenToFields();
  await chooseMap();
}

start();
