// Small ellipsoids, all on one quadrilateral: each pixel looks up the glyph of its cell.
uniform sampler2D cells;  // three texels a cell: the factor L as a b d, then c e f, then the colour
in vec4 place;            // the position in cells, and a cell's size in pixels

vec3 entries(ivec2 at) {
  return (texelFetch(cells, at, 0).rgb * 255.0 - 128.0) * (min(place.z, place.w) * 0.6 / 127.0);
}

void main() {
  ivec2 at = ivec2(place.xy) * ivec2(3, 1);
  vec3 abd = entries(at);
  if (abd.x <= 0.0) discard;
  vec2 offset = (fract(place.xy) - 0.5) * place.zw;
  float u = offset.x / abd.x, v = (offset.y - abd.z * u) / abd.y, square = u * u + v * v;
  float slope = 2.0 * (abs(u - abd.z * v / abd.y) / abd.x + abs(v) / abd.y) + 1e-6;
  float cover = clamp((1.0 - square) / slope + 0.5, 0.0, 1.0);
  if (cover < 0.02) discard;
  vec3 cef = entries(at + ivec2(1, 0)), normal;
  normal.z = sqrt(max(1.0 - square, 1e-6)) / cef.x;
  normal.y = (v - cef.z * normal.z) / abd.y;
  normal.x = (u - abd.z * normal.y - cef.y * normal.z) / abd.x;
  gl_FragData[0] = vec4(shaded(texelFetch(cells, at + ivec2(2, 0), 0).rgb, normalize(normal)), cover);
}
