in vec3 tint;
in vec4 ray;  // from the glyph's centre in pixels, then the exponents around and along the axis
in vec3 first, second, axis;  // take pixels to the glyph's unit coordinates

// The convex gauge that is 1 on the surface, and its gradient.
float gauge(vec3 p, out vec3 gradient) {
  vec3 q = abs(p) + 1e-3;
  vec2 around = pow(q.xy, ray.zz);
  float ring = around.x + around.y;
  vec2 along = pow(vec2(ring, q.z), vec2(ray.w / ray.z, ray.w));
  float total = along.x + along.y, value = pow(total, 1.0 / ray.w);
  gradient = sign(p) * vec3(around * along.x / ring, along.y) / q * (value / total);
  return value;
}

void main() {
  mat3 toUnit = transpose(mat3(first, second, axis));
  vec3 origin = toUnit * vec3(ray.xy, 0.0), heading = -normalize(toUnit[2]);
  origin -= heading * dot(origin, heading);
  float room = 3.0 - dot(origin, origin);
  if (room < 0.0) discard;
  // Newton steps on a convex function never pass the first crossing, so a rising slope means a miss.
  vec3 p = origin - heading * sqrt(room), gradient;
  float excess;
  for (int k = 0; k < 6; k++) {
    excess = gauge(p, gradient) - 1.0;
    float slope = dot(gradient, heading);
    if (excess < 0.01 || slope > -1e-3) break;
    p += heading * min(2.0, -excess / slope);
  }
  if (!(excess < 0.03)) discard;
  gl_FragData[0] = vec4(shaded(tint, normalize(gradient * toUnit)), 1.0);
}
