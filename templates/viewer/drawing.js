// Three planes in world coordinates, so that left is on the left however an image is stored, and their colour scale.
//
// A plane is known by its normal: 0 is sagittal, 1 coronal and 2 axial. `scene` is described in controls.js.

const PLANE_PIXELS = 360;
const SCALE_HEIGHT = 28;
// For each plane, the world axes that run to the right and upwards.
const PLANE_AXES = [[1, 2], [0, 2], [0, 1]];
// Without an underlay, the map's voxels below the threshold get this grey, to show the brain's outline.
const OUTLINE_GREY = 70;

// From red to yellow, and from blue to cyan, as the size goes through `range`.
function colourOf(value, [low, high]) {
  const share = Math.min(1, Math.max(0, (Math.abs(value) - low) / (high - low)));
  if (value > 0) return [200 + 55 * share, 20 + 235 * share, 20 + 100 * share];
  return [20 + 120 * share, 60 + 195 * share, 220 + 35 * share];
}

// The point that a plane shows so many pixels from its upper left corner.
function pointAt({ cursor, cube }, normal, column, row) {
  const [right, up] = PLANE_AXES[normal];
  const point = [...cursor];
  point[right] = cube.middle[right] + (column / PLANE_PIXELS - 0.5) * cube.size;
  point[up] = cube.middle[up] - (row / PLANE_PIXELS - 0.5) * cube.size;
  return point;
}

// A function from a point to the grey beneath the map.
function backgroundOf({ map, underlay }) {
  if (!underlay) return (point) => (map.valueAt(point) ? OUTLINE_GREY : 0);
  // A little above the brightest tissue, so that it keeps some detail.
  const white = 1.15 * underlay.quantile(0.98);
  return (point) => (255 * (underlay.valueAt(point) || 0)) / white;
}

function drawImage(context, scene, normal) {
  const picture = context.createImageData(PLANE_PIXELS, PLANE_PIXELS);
  const greyAt = backgroundOf(scene);
  for (let row = 0; row < PLANE_PIXELS; row++) {
    for (let column = 0; column < PLANE_PIXELS; column++) {
      const point = pointAt(scene, normal, column + 0.5, row + 0.5);
      const value = scene.shownValues[scene.map.nearest(point)];
      const grey = greyAt(point);
      const [red, green, blue] = value ? colourOf(value, scene.range) : [grey, grey, grey];
      const start = 4 * (row * PLANE_PIXELS + column);
      picture.data[start] = red;
      picture.data[start + 1] = green;
      picture.data[start + 2] = blue;
      picture.data[start + 3] = 255;
    }
  }
  context.putImageData(picture, 0, 0);
}

function drawCrosshair(context, { cursor, cube }, normal) {
  const [right, up] = PLANE_AXES[normal].map((axis) => (cursor[axis] - cube.middle[axis]) / cube.size);
  context.fillStyle = "rgb(90 230 120 / 70%)";
  context.fillRect(Math.floor(PLANE_PIXELS * (0.5 + right)), 0, 1, PLANE_PIXELS);
  context.fillRect(0, Math.floor(PLANE_PIXELS * (0.5 - up)), PLANE_PIXELS, 1);
}

function drawCaptions(context, { cursor }, normal) {
  const [leftSide, rightSide] = normal === 0 ? ["P", "A"] : ["L", "R"];
  context.fillStyle = "#fff";
  context.font = "15px sans-serif";
  context.fillText(leftSide, 6, 18);
  context.fillText(rightSide, PLANE_PIXELS - 17, 18);
  context.fillText(`${"xyz"[normal]} = ${short(cursor[normal], 4)}`, 6, PLANE_PIXELS - 7);
}

// Setting the size also clears the canvas.
function blankContext(canvas, width, height) {
  canvas.width = width;
  canvas.height = height;
  return canvas.getContext("2d");
}

function drawPlane(canvas, scene, normal) {
  const context = blankContext(canvas, PLANE_PIXELS, PLANE_PIXELS);
  drawImage(context, scene, normal);
  drawCrosshair(context, scene, normal);
  drawCaptions(context, scene, normal);
}

// A bar for each sign, outwards from the middle, with a number at either end.
function drawScale(canvas, [low, high]) {
  const barStart = 80;
  const barLength = 200;
  const numberGap = 35;
  const context = blankContext(canvas, 3 * PLANE_PIXELS, SCALE_HEIGHT);
  const middle = canvas.width / 2;
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.font = "14px sans-serif";
  context.textAlign = "center";
  for (const sign of [-1, 1]) {
    for (let step = 0; step < barLength; step++) {
      const size = low + ((step + 0.5) / barLength) * (high - low);
      context.fillStyle = `rgb(${colourOf(sign * size, [low, high])})`;
      context.fillRect(middle + sign * (barStart + step), 8, 1, 12);
    }
    context.fillStyle = "#fff";
    context.fillText(short(sign * low, 3), middle + sign * (barStart - numberGap), 19);
    context.fillText(short(sign * high, 3), middle + sign * (barStart + barLength + numberGap), 19);
  }
}
