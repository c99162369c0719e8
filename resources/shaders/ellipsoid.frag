in vec3 tint;
in vec2 disc;   // the position in the unit disc that the outline is an image of
in vec3 slant;  // the normal is slant + bulge * (the unit ball's height over the disc)
in vec3 bulge;

void main() {
  float square = dot(disc, disc);
  float cover = clamp((1.0 - square) / fwidth(square) + 0.5, 0.0, 1.0);
  if (cover < 0.02) discard;
  gl_FragData[0] = vec4(shaded(tint, normalize(slant + bulge * sqrt(max(1.0 - square, 1e-6)))), cover);
}
