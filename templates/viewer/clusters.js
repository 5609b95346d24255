// Clusters: the voxels of one sign beyond a threshold that share a face or an edge.

const TABLE_COLUMNS = ["cluster", "voxels", "x", "y", "z", "peak", "label", "shares"];
// A label that holds less of a cluster is not listed.
const LEAST_SHARE_PERCENT = 1;

const NEIGHBOUR_STEPS = [];
for (const k of [-1, 0, 1]) {
  for (const j of [-1, 0, 1]) {
    for (const i of [-1, 0, 1]) {
      const differingAxes = Math.abs(i) + Math.abs(j) + Math.abs(k);
      if (differingAxes === 1 || differingAxes === 2) NEIGHBOUR_STEPS.push([i, j, k]);
    }
  }
}

function neighboursOf(map, index) {
  const [i, j, k] = map.position(index);
  const neighbours = NEIGHBOUR_STEPS.map((step) => map.indexOf(i + step[0], j + step[1], k + step[2]));
  return neighbours.filter((neighbour) => neighbour !== OUTSIDE);
}

// The cluster that holds the voxel `start`. Its voxels are marked in `isTaken`.
function growCluster(map, start, threshold, isTaken) {
  const sign = Math.sign(map.values[start]);
  const height = (index) => sign * map.values[index];
  const cluster = { voxels: [start], peak: start, localPeaks: [] };
  isTaken[start] = 1;
  // The loop also reaches the voxels that it adds.
  for (const index of cluster.voxels) {
    const neighbours = neighboursOf(map, index);
    for (const neighbour of neighbours) {
      if (!isTaken[neighbour] && height(neighbour) > threshold) {
        isTaken[neighbour] = 1;
        cluster.voxels.push(neighbour);
      }
    }
    if (!neighbours.some((neighbour) => height(neighbour) > height(index))) cluster.localPeaks.push(index);
    if (height(index) > height(cluster.peak)) cluster.peak = index;
  }
  return cluster;
}

// The largest first. `sign` is 1, -1, or 0 for both.
function findClusters(map, { threshold, sign, leastVoxels }) {
  const isTaken = new Uint8Array(map.values.length);
  const clusters = [];
  map.values.forEach((value, index) => {
    const hasWantedSign = sign === 0 || Math.sign(value) === sign;
    if (!isTaken[index] && hasWantedSign && Math.abs(value) > threshold) {
      const cluster = growCluster(map, index, threshold, isTaken);
      if (cluster.voxels.length >= leastVoxels) clusters.push(cluster);
    }
  });
  const peakSize = (cluster) => Math.abs(map.values[cluster.peak]);
  return clusters.sort((a, b) => b.voxels.length - a.voxels.length || peakSize(b) - peakSize(a));
}

// The map's values within the clusters, and 0 elsewhere.
function valuesWithin(map, clusters) {
  const values = new Float32Array(map.values.length);
  for (const cluster of clusters) {
    for (const index of cluster.voxels) values[index] = map.values[index];
  }
  return values;
}

// Such as "Precuneus_L 60%; Precuneus_R 35%".
function describeShares(map, cluster, labelAt) {
  const counts = new Map();
  for (const index of cluster.voxels) {
    const label = labelAt(map.centre(index));
    if (label) counts.set(label, (counts.get(label) ?? 0) + 1);
  }
  return [...counts]
    .map(([label, count]) => ({ label, percent: (100 * count) / cluster.voxels.length }))
    .filter(({ percent }) => percent >= LEAST_SHARE_PERCENT)
    .sort((a, b) => b.percent - a.percent)
    .map(({ label, percent }) => `${label} ${Math.round(percent)}%`)
    .join("; ");
}

// A row of TABLE_COLUMNS for each cluster.
function tableRows(map, clusters, labelAt) {
  return clusters.map((cluster, place) => {
    const peak = map.centre(cluster.peak);
    return [
      place + 1,
      cluster.voxels.length,
      ...peak.map((mm) => short(mm)),
      short(map.values[cluster.peak]),
      labelAt(peak),
      describeShares(map, cluster, labelAt),
    ];
  });
}
