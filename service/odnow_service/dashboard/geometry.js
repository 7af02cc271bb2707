// Lines in the plane. A point is [x, y], and a line a list of points.

const [LINE_REACH_PX, POINT_REACH_PX] = [8, 5];

/** The box round a GeoJSON collection of lines, and how much narrower than tall a unit square is there. */
export function extentOf({ features, crs }) {
  let [west, east, south, north] = [Infinity, -Infinity, Infinity, -Infinity];
  for (const [x, y] of features.flatMap((feature) => feature.geometry.coordinates)) {
    [west, east, south, north] = [
      Math.min(west, x),
      Math.max(east, x),
      Math.min(south, y),
      Math.max(north, y),
    ];
  }
  const size = Math.max(east - west, north - south);
  const inDegrees = !crs && size < 8 && Math.abs(west) <= 180 && Math.abs(south) < 85;
  return {
    west,
    east,
    south,
    north,
    size,
    squeeze: inDegrees ? Math.cos(((south + north) * Math.PI) / 360) : 1,
  };
}

/** A line of pixels moved to the right of its way, so that the two sides of a road both show. */
export function toTheRight(line, distance) {
  return line.map(([x, y], i) => {
    const [[x0, y0], [x1, y1]] = [line[i - 1] ?? line[i], line[i + 1] ?? line[i]];
    const scale = distance / (Math.hypot(x1 - x0, y1 - y0) || 1);
    return [x - (y1 - y0) * scale, y + (x1 - x0) * scale];
  });
}

const lengthsOf = (line) => line.slice(1).map(([x, y], i) => Math.hypot(x - line[i][0], y - line[i][1]));

export const lengthOf = (line) => lengthsOf(line).reduce((sum, length) => sum + length, 0);

/** The point a share of the way along a line. */
export function along(line, share) {
  let left = share * lengthOf(line);
  for (const [i, length] of lengthsOf(line).entries()) {
    if (left < length)
      return line[i].map((value, axis) => value + ((line[i + 1][axis] - value) * left) / length);
    left -= length;
  }
  return line.at(-1);
}

/** The nearest thing to the pointer in the topmost layer that has one within reach. */
export function nearestTarget(layers, { offsetX, offsetY }) {
  for (const layer of layers) {
    let [nearest, least] = [null, layer[0]?.reach ?? (layer[0]?.line ? LINE_REACH_PX : POINT_REACH_PX)];
    for (const target of layer) {
      const distance = distanceTo(target.line ?? [target.point], [offsetX, offsetY]);
      if (distance < least) [nearest, least] = [target, distance];
    }
    if (nearest) return nearest;
  }
  return null;
}

function distanceTo(line, [x, y]) {
  let least = Math.hypot(x - line[0][0], y - line[0][1]);
  for (let i = 1; i < line.length; i++) {
    const [x0, y0] = line[i - 1];
    const [dx, dy] = [line[i][0] - x0, line[i][1] - y0];
    const share = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1), 0), 1);
    least = Math.min(least, Math.hypot(x - x0 - share * dx, y - y0 - share * dy));
  }
  return least;
}
