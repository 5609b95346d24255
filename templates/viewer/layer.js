// One image of the viewer. A point is three world millimetres, and an index is a voxel's place in `values`.

// restmap writes NIfTI-1 without extensions, so the voxels start here.
const HEADER_BYTES = 352;
// Quantiles are taken from about so many voxels, which is enough for a colour range.
const QUANTILE_SAMPLE = 200000;
// Added to a point, so that a tie between two voxels goes right, anterior and superior, as in the analysis.
const TIE_BREAK_MM = 1e-4;
const OUTSIDE = -1;

function transform(matrix, [x, y, z]) {
  return matrix.map((row) => row[0] * x + row[1] * y + row[2] * z + row[3]);
}

class Layer {
  // `stored` has the fields of `Layer` in src/report/viewer.rs.
  static async load(stored) {
    const zipped = Uint8Array.from(atob(stored.file), (letter) => letter.charCodeAt(0));
    const stream = new Blob([zipped]).stream().pipeThrough(new DecompressionStream("gzip"));
    return new Layer(stored, await new Response(stream).arrayBuffer());
  }

  constructor(stored, file) {
    this.name = stored.name;
    this.dims = stored.dims;
    this.toWorld = stored.to_world;
    this.toVoxel = stored.to_voxel;
    this.firstThreshold = stored.threshold;
    this.header = file.slice(0, HEADER_BYTES);
    this.values = new Float32Array(file, HEADER_BYTES);

    // An odd stride does not stay in the same few columns of a grid of even width.
    const stride = Math.floor(this.values.length / QUANTILE_SAMPLE) | 1;
    const sample = this.values.filter((value, index) => index % stride === 0 && value && Number.isFinite(value));
    this.sortedSizes = sample.map(Math.abs).sort();
  }

  // Of the absolute values that are not 0.
  quantile(share) {
    return this.sortedSizes[Math.floor(share * (this.sortedSizes.length - 1))] ?? 1;
  }

  position(index) {
    const [nx, ny] = this.dims;
    return [index % nx, Math.floor(index / nx) % ny, Math.floor(index / (nx * ny))];
  }

  indexOf(i, j, k) {
    const [nx, ny, nz] = this.dims;
    const isInside = i >= 0 && j >= 0 && k >= 0 && i < nx && j < ny && k < nz;
    return isInside ? i + nx * (j + ny * k) : OUTSIDE;
  }

  centre(index) {
    return transform(this.toWorld, this.position(index));
  }

  // Without `transform`, which makes an array: this runs twice for each pixel.
  nearest(point) {
    const x = point[0] + TIE_BREAK_MM;
    const y = point[1] + TIE_BREAK_MM;
    const z = point[2] + TIE_BREAK_MM;
    const along = (row) => Math.round(row[0] * x + row[1] * y + row[2] * z + row[3]);
    return this.indexOf(along(this.toVoxel[0]), along(this.toVoxel[1]), along(this.toVoxel[2]));
  }

  // NaN outside the image.
  valueAt(point) {
    return this.values[this.nearest(point)] ?? NaN;
  }

  // The centre of the point's voxel. A point outside the image stays where it is.
  snap(point) {
    const index = this.nearest(point);
    return index === OUTSIDE ? point : this.centre(index);
  }

  // The millimetres along a world axis that lead to the next voxel.
  voxelSize(axis) {
    return 1 / Math.max(...this.toVoxel.map((row) => Math.abs(row[axis])));
  }

  // The smallest cube along the world's axes that holds the image.
  boundingCube() {
    const corners = [];
    for (const i of [0, this.dims[0]]) {
      for (const j of [0, this.dims[1]]) {
        for (const k of [0, this.dims[2]]) corners.push(transform(this.toWorld, [i - 0.5, j - 0.5, k - 0.5]));
      }
    }
    const middle = [];
    let size = 0;
    for (const axis of [0, 1, 2]) {
      const coordinates = corners.map((corner) => corner[axis]);
      const low = Math.min(...coordinates);
      const high = Math.max(...coordinates);
      middle.push((low + high) / 2);
      size = Math.max(size, high - low);
    }
    return { middle, size };
  }
}

// So many significant digits, without trailing zeros.
function short(value, digits = 5) {
  return Number.isNaN(value) ? "n/a" : String(Number(value.toPrecision(digits)));
}
